// The licences of the npm packages that dumptop carries.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Refusal } from './refusal.js';

/** @param {string} folder */
function describe(folder) {
  const { name, version, license, author } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|copying|notice)/i.test(file));
  const texts = files.map((file) => readFileSync(join(folder, file), 'utf8').trim());
  if (texts.length === 0 && (license !== 'MIT' || !author)) {
    throw new Refusal(`${name} has no licence file`, 'Find its terms, and teach scripts/release/licences.js them.');
  }
  const text = texts.join('\n\n') || `By ${author.name ?? author}, under the MIT licence. It has no licence file.`;
  return `==== ${name} ${version} (${license}) ====\n\n${text}\n`;
}

/** One text for all the packages that these files are from. */
export function collectLicences(/** @type {readonly string[]} */ files) {
  const folders = files.flatMap((file) => /^.*\/node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []);
  return [...new Set([...new Set(folders)].map(describe))].sort().join('\n');
}
