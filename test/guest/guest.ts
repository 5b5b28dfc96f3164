// A throwaway machine, for whatever is machine-wide: the module, swap, cgroup limits, sysctls, real OOM kills.
//
//   import { lacksGuest, useGuest } from '../guest/use.ts';
//   describe.skipIf(lacksGuest())('…', () => {
//     const guest = useGuest({ kernel: '6.12', memoryMiB: 512, swapMiB: 256, module: true });
//     test('…', async () => {
//       const pid = await guest.sh('sleep 1000 & echo $!');
//       const { exitCode, stderr } = await guest.run(`dumptop dump ${pid}`);
//
// Scripts run in bash, as root, in /disk: an ext4 disk that anyone may write to. The host's files are there under their
// own paths; changes to them stay in the guest. `dumptop` is this checkout's build. cgroup2 is at /sys/fs/cgroup. The
// only network is loopback. The CPU is emulated, so node takes seconds to start: do bulk work in shell or C.
// Programs run at fixed addresses, which is faster, unless `linux64`, `begin` or `subject` starts them.
// An arm64 guest has its own /usr, with the few packages that arm64.ts lists.
import type { ChildProcess } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { execa } from 'execa';
import { compilerFor } from './arm64.ts';
import { setUpArm64Node } from './arm64-node.ts';
import { cached } from './cache.ts';
import { Channel, type Reply, TIMED_OUT } from './channel.ts';
import { collectDrivers } from './drivers.ts';
import { buildModule, findKernel, type Kernel, type Series } from './kernel.ts';
import { type Hardware, startQemu } from './qemu.ts';
import { quote } from './quote.ts';

export interface GuestOptions extends Hardware {
  readonly kernel?: Series;
  /** Builds dump.ko, copies it to /run/dump.ko, loads it and mounts /proc/dump. */
  readonly module?: boolean;
  /** No script starts Node, so an arm64 guest needn't prepare it. */
  readonly withoutNode?: boolean;
}

const BOOT_SECONDS = 240;
const GRACE_SECONDS = 30;
const DUMPTOP = join(import.meta.dirname, '../../dist/dumptop.js');

export { quote };

export class Guest {
  kernel!: Kernel;
  private folder = '';
  private complaints = '';
  /** Shell that comes before every script. */
  private prelude = '';
  private qemu?: ChildProcess;
  private channel!: Channel;
  private ended!: Promise<unknown>;

  async boot(options: GuestOptions = {}) {
    this.kernel = await findKernel(options.kernel ?? '6.12');
    this.folder = mkdtempSync(join(tmpdir(), 'dumptop-guest-'));
    const qemu = await startQemu(this.kernel, this.folder, options);
    this.qemu = qemu;
    this.ended = new Promise((resolve) => qemu.on('close', resolve).on('error', resolve));
    qemu.stderr.on('data', (text) => {
      this.complaints += text;
    });
    this.channel = new Channel(qemu.stdin, qemu.stdout);
    await this.within(BOOT_SECONDS, 'booting', this.channel.greeting);
    if (this.kernel.architecture === 'arm64' && !options.withoutNode)
      this.prelude = await setUpArm64Node((script) => this.sh(script, { seconds: BOOT_SECONDS }), options.cpuModel);
    const launcher = `#!/bin/sh\nexec ${quote(process.execPath)} ${quote(DUMPTOP)} "$@"\n`;
    await this.install('dumptop', Buffer.from(launcher));
    if (options.module) await this.loadModule();
  }

  async loadModule() {
    const module = quote(await buildModule(this.kernel));
    await this.sh(`cp ${module} /run; busybox insmod /run/dump.ko; mount -t dumpfs dumpfs /proc/dump`);
  }

  /** Runs a script; several may run at once. Its background jobs live on, unless it runs out of time, which throws. */
  async run(script: string, { seconds = 100 } = {}): Promise<Reply> {
    const reply = await this.within(
      seconds + GRACE_SECONDS,
      script,
      this.channel.request(this.prelude + script, seconds),
    );
    if (reply.exitCode === TIMED_OUT) throw this.failure(`no end after ${seconds} s`, script, reply);
    return reply;
  }

  /** Runs a script under `set -e`, and gives its output or throws. */
  async sh(script: string, limit: { seconds?: number } = {}) {
    const reply = await this.run(`set -e\n${script}`, limit);
    if (reply.exitCode !== 0) throw this.failure(`exit code ${reply.exitCode}`, script, reply);
    return reply.stdout;
  }

  /** Compiles a C file on the host, and puts it on the guest's PATH under its own name without `.c`. */
  async compile(source: string, ...flags: string[]) {
    const name = basename(source, '.c');
    const headers = readdirSync(dirname(source)).filter((file) => file.endsWith('.h'));
    const inputs = [source, ...headers.map((file) => join(dirname(source), file))];
    const folder = await cached(
      `program-${this.kernel.architecture}-${name}${flags.join('').replace(/\W/g, '')}`,
      inputs,
      (draft) =>
        execa(compilerFor(this.kernel.architecture), ['-O2', '-pthread', '-o', join(draft, name), source, ...flags]),
    );
    await this.sh(`cp ${quote(join(folder, name))} /usr/local/bin; chmod 755 /usr/local/bin/${quote(name)}`);
  }

  /** Puts a small program on the guest's PATH. */
  async install(name: string, content: Buffer) {
    const path = quote(`/usr/local/bin/${name}`);
    await this.sh(`base64 -d > ${path} <<< ${content.toString('base64')}; chmod 755 ${path}`);
  }

  /** Loads drivers of the guest's kernel, and those that they need. */
  async loadDrivers(...names: string[]) {
    for (const [index, bytes] of (await collectDrivers(this.kernel, names)).entries()) {
      const path = join(this.folder, `${names.join('-')}-${index}.ko`);
      writeFileSync(path, bytes);
      await this.sh(`busybox insmod ${quote(path)}`);
    }
  }

  /** What the kernel has printed: warnings and worse. */
  console() {
    return readFileSync(join(this.folder, 'console'), { encoding: 'utf8', flag: 'a+' });
  }

  async stop() {
    this.qemu?.kill('SIGKILL');
    await this.ended;
    if (this.folder) rmSync(this.folder, { recursive: true, force: true });
  }

  private async within<T>(seconds: number, doing: string, work: Promise<T>) {
    let timer: NodeJS.Timeout | undefined;
    const trouble = new Promise<string>((resolve) => {
      timer = setTimeout(resolve, seconds * 1000, 'the guest hangs');
      this.ended.then(() => resolve('the guest ended'));
    });
    const outcome = await Promise.race([work.then((value) => ({ value })), trouble]);
    clearTimeout(timer);
    if (typeof outcome === 'string') throw this.failure(outcome, doing);
    return outcome.value;
  }

  private failure(what: string, script: string, reply?: Reply) {
    const parts = [script.slice(0, 2000), reply?.stdout, reply?.stderr, this.complaints, this.console().slice(-4000)];
    return new Error(`${what}: ${parts.filter(Boolean).join('\n---\n')}`);
  }
}
