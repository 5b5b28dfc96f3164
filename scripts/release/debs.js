// The two Debian packages. What is written by hand for each is in packaging/debian/NAME.
import { createHash } from 'node:crypto';
import { cpSync, existsSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { copy, listFiles, PROGRAM_MODE, PROJECT, put, ROOT } from './files.js';
import { copyModuleSource, HOME, makeLauncher } from './tree.js';

export const DEB_TOOLS = ['dpkg-deb', 'dpkg-shlibdeps', 'objdump'];

/** To dpkg, `~` is what comes before a release, and `-` starts Debian's own revision. */
const VERSION = PROJECT.version.replaceAll('-', '~');
const { DEBFULLNAME = 'The dumptop maintainers', DEBEMAIL = 'maintainers@dumptop.invalid' } = process.env;
const MAINTAINER = `${DEBFULLNAME} <${DEBEMAIL}>`;

/** @typedef {Record<string, string>} Values */

/** A file of packaging/debian, with its `@NAME@`s filled in. */
function fill(/** @type {string} */ file, /** @type {Values} */ values = {}) {
  /** @type {Values} */
  const all = { VERSION, MAINTAINER, ...values };
  return readFileSync(join(ROOT, 'packaging/debian', file), 'utf8').replace(/@([A-Z_]+)@/g, (_, name) => {
    if (all[name] === undefined) throw new Error(`${file} asks for ${name}, which has no value`);
    return all[name];
  });
}

/** @param {string} name @param {string} draft */
function addDocs(name, draft) {
  const LICENSE = readFileSync(join(ROOT, 'LICENSE'), 'utf8').trim();
  const changelog = fill('changelog', { NAME: name, DATE: new Date().toUTCString().replace('GMT', '+0000') });
  put(join(draft, 'usr/share/doc', name, 'copyright'), fill(`${name}/copyright`, { LICENSE, NODE: process.version }));
  put(join(draft, 'usr/share/doc', name, 'changelog.gz'), gzipSync(changelog, { level: 9 }));
  if (existsSync(join(ROOT, 'packaging/debian', name, 'lintian-overrides'))) {
    put(join(draft, 'usr/share/lintian/overrides', name), fill(`${name}/lintian-overrides`));
  }
}

/** @param {string} name @param {string} draft @param {Values} values */
function addControl(name, draft, values) {
  const files = listFiles(draft);
  const KIBIBYTES = String(files.reduce((sum, file) => sum + Math.ceil(statSync(join(draft, file)).size / 1024), 0));
  const md5 = (/** @type {string} */ file) =>
    createHash('md5')
      .update(readFileSync(join(draft, file)))
      .digest('hex');
  const settings = files.filter((file) => file.startsWith('etc/'));
  const others = files.filter((file) => !settings.includes(file));
  put(join(draft, 'DEBIAN/control'), fill(`${name}/control`, { ...values, KIBIBYTES }));
  put(join(draft, 'DEBIAN/md5sums'), others.map((file) => `${md5(file)}  ${file}\n`).join(''));
  if (settings.length > 0) put(join(draft, 'DEBIAN/conffiles'), settings.map((file) => `/${file}\n`).join(''));
  for (const script of ['postinst', 'prerm', 'postrm']) {
    put(join(draft, 'DEBIAN', script), fill(`${name}/${script}`), PROGRAM_MODE);
  }
}

/** @param {string} name @param {string} draft @param {string} output @param {Values} values */
async function pack(name, draft, output, values = {}) {
  addDocs(name, draft);
  addControl(name, draft, values);
  // xz would take ten times as long over Node, and Debian 11 can't unpack zstd.
  await execa('dpkg-deb', ['--root-owner-group', '-Zgzip', '-z6', '--build', draft, output]);
}

/** The packages, and their oldest versions, that Node and koffi's addon link to. */
async function findLibraryPackages(/** @type {string} */ draft) {
  const programs = listFiles(draft).filter((file) => /[/.]node$/.test(file));
  // It runs only in what looks like a source package.
  put(join(draft, 'debian/control'), 'Source: dumptop\n');
  const { stdout } = await execa('dpkg-shlibdeps', ['-O', ...programs], { cwd: draft });
  rmSync(join(draft, 'debian'), { recursive: true });
  return stdout.replace('shlibs:Depends=', '');
}

/** @param {string} tree @param {string} draft @param {string} output */
export async function buildDeb(tree, draft, output) {
  cpSync(tree, join(draft, 'usr'), { recursive: true });
  put(join(draft, 'usr/bin/dumptop'), makeLauncher(`/usr/${HOME}`), PROGRAM_MODE);
  put(join(draft, 'usr/lib/systemd/system-preset/90-dumptop.preset'), fill('dumptop/preset'));
  put(join(draft, 'etc/needrestart/conf.d/dumptop.conf'), fill('dumptop/needrestart.conf'));
  const ARCHITECTURE = process.arch === 'x64' ? 'amd64' : process.arch;
  await pack('dumptop', draft, output, { ARCHITECTURE, LIBRARIES: await findLibraryPackages(draft) });
}

/** @param {string} draft @param {string} output */
export async function buildDkmsDeb(draft, output) {
  const source = join(draft, `usr/src/dump-${VERSION}`);
  copyModuleSource(source);
  // The package has the mount rule as a file of its own, and builds for new kernels by its own hook.
  const settings = readFileSync(join(source, 'dkms.conf'), 'utf8')
    .replace(/^(AUTOINSTALL|POST_INSTALL)=.*\n/gm, '')
    .replace(/^PACKAGE_VERSION=.*/m, `PACKAGE_VERSION="${VERSION}"`);
  put(join(source, 'dkms.conf'), settings);
  copy(join(source, 'modprobe.conf'), join(draft, 'usr/lib/modprobe.d/dump.conf'));
  put(join(draft, 'usr/lib/dumptop-dkms/build-module'), fill('dumptop-dkms/build-module'), PROGRAM_MODE);
  for (const event of ['postinst.d', 'header_postinst.d']) {
    put(join(draft, 'etc/kernel', event, 'dumptop-dkms'), fill('dumptop-dkms/kernel-hook'), PROGRAM_MODE);
  }
  await pack('dumptop-dkms', draft, output);
}
