// Whether a Node can be packed: it has to run on a machine that has nothing of Node's.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { PROJECT } from './files.js';
import { Refusal } from './refusal.js';

const CPUS = ['x64', 'arm64'];
/** glibc and GCC's runtime, which every distribution with glibc has. */
const BASE_LIBRARY = /^(ld-linux[\w-]*|lib(c|m|dl|rt|pthread|atomic|gcc_s|stdc\+\+))\.so\.\d+$/;
/** From the program's folder: as Node's makers lay it out, and as packages of their builds do. */
const LICENCE_PLACES = ['../LICENSE', '../share/doc/nodejs/LICENSE', '../share/doc/node/LICENSE'];
const REMEDY = 'Unpack a Linux build from nodejs.org, and name it: npm run package -- --node FOLDER/bin/node';

/** @param {string} path */
function checkLibraries(path) {
  const { status, stdout } = spawnSync('objdump', ['--private-headers', path], { encoding: 'utf8' });
  if (status !== 0) throw new Refusal(`${path} is not a compiled program`, REMEDY);
  const needed = [...stdout.matchAll(/^\s*NEEDED\s+(\S+)/gm)].map(([, name = '']) => name);
  const others = needed.filter((name) => !BASE_LIBRARY.test(name));
  if (others.length > 0) throw new Refusal(`${path} is not self-contained: it needs ${others.join(', ')}`, REMEDY);
}

/** By `engines`, whose terms are `^20.15` and `>=22.2` in form. @param {string} version */
function isAdmitted(version) {
  return PROJECT.engines.node.split(' || ').some((term) => {
    const oldest = term.replace(/^\D+/, '');
    const isInSeries = term.startsWith('>=') || Number.parseInt(version, 10) === Number.parseInt(oldest, 10);
    return isInSeries && version.localeCompare(oldest, 'en', { numeric: true }) >= 0;
  });
}

/** @param {string} path */
function checkVersionAndCpu(path) {
  const { stdout } = spawnSync(path, ['-p', 'process.version + " " + process.arch'], { encoding: 'utf8' });
  const [, version, cpu] = /^v(\d+\.\d+\.\d+) (\w+)$/m.exec(stdout ?? '') ?? [];
  if (!version || !cpu) throw new Refusal(`${path} is not a release of Node that runs here`, REMEDY);
  if (!isAdmitted(version)) {
    throw new Refusal(`${path} is Node ${version}, and dumptop needs ${PROJECT.engines.node}`, REMEDY);
  }
  if (cpu !== process.arch || !CPUS.includes(cpu)) {
    throw new Refusal(`${path} is for ${cpu}`, 'Build on x86-64 or arm64, with a Node for the same CPU.');
  }
}

/** @param {string} file */
function isNodeLicence(file) {
  const isFile = statSync(file, { throwIfNoEntry: false })?.isFile();
  return isFile && readFileSync(file, 'utf8').startsWith('Node.js is licensed');
}

/** @param {string} path @param {string | undefined} named */
function findLicence(path, named) {
  const places = named === undefined ? LICENCE_PLACES.map((place) => join(path, '..', place)) : [resolve(named)];
  const found = places.find(isNodeLicence);
  if (found) return found;
  throw new Refusal(
    `Node's licence is not in ${places.join(' or ')}`,
    'Name the LICENSE that came with this Node: npm run package -- --node-license FILE',
  );
}

/**
 * @param {string} node
 * @param {string | undefined} licence
 * @returns The real path of the program, and the path of its licence.
 */
export function checkNode(node, licence) {
  if (!existsSync(node)) throw new Refusal(`there is no ${node}`, REMEDY);
  const path = realpathSync(node);
  if (path.includes('/node_modules/')) throw new Refusal(`${path} is a copy of Node from an npm package`, REMEDY);
  checkLibraries(path);
  checkVersionAndCpu(path);
  return { path, licence: findLicence(path, licence) };
}
