// Processes made of several hard cases at once, each dumped and restored with a fault on the way. All is seeded.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { compile } from '../support/programs.ts';
import { type Bench, gather, LIMIT_MS, programPath } from './bench.ts';
import { HARD_CASES, type HardCase } from './cases.ts';
import { MODULE_LOG, refusalOf } from './hard-programs.ts';

const MIXES_A_TEST = 50;
const FAULTS = ['none', 'signal_dump', 'signal_dump', 'full_disk', 'signal_restore', 'signal_restore', 'cut', 'flip'];
/** In the module's guest, dumptop itself is slow to start. */
const PTRACE_FAULTS = [...FAULTS, 'in_part', 'in_two'];
const MIXABLE = HARD_CASES.filter(({ alone, only }) => !alone && only !== 'arm64');

interface Mix {
  readonly parts: readonly HardCase[];
  readonly fault: string;
  readonly signal: string;
  readonly phase: string;
  /** Thousandths: of the fault's longest delay, or of the image. */
  readonly share: number;
}

const isMainEnded = ({ program }: HardCase) => program.endsWith('main-ended');
const stops = ({ before, during }: HardCase) => /kill -(STOP|CONT)/.test(`${before} ${during}`);
/** A case that stops the process needs its main thread, to see that, and the only say in it. */
const clashes = (a: HardCase, b: HardCase) => stops(a) && (stops(b) || isMainEnded(b) || b.mindsStop);

function withoutClashes(parts: readonly HardCase[]) {
  return parts.filter((part, at) => !parts.slice(0, at).some((other) => clashes(part, other) || clashes(other, part)));
}

/** With ptrace, a filter that forbids madvise binds only its own thread, and another frees. */
function reasonOf(hard: HardCase, engine: Bench['engine']) {
  return hard.program.endsWith('kills-on-madvise') ? undefined : refusalOf(hard, engine);
}

function argumentsOf(parts: readonly HardCase[]) {
  const words = parts
    .filter((part) => !isMainEnded(part))
    .flatMap(({ program }) => {
      const [name = '', argument = ''] = program.split(' ');
      return [compile(name, ['-shared', '-fPIC'], `${name}.so`), argument];
    });
  return [programPath('mix'), ...words, ...(parts.some(isMainEnded) ? ['main-ended'] : [])].join(' ');
}

function mixesOf(cases: readonly HardCase[], engine: Bench['engine'], count: number): Mix[] {
  const dumpable = cases.filter((hard) => !reasonOf(hard, engine));
  const refused = cases.filter((hard) => reasonOf(hard, engine));
  const mix = fc.record({
    parts: fc
      .tuple(
        fc.shuffledSubarray(dumpable, { minLength: 2, maxLength: 10 }),
        fc.oneof(
          { arbitrary: fc.constant([]), weight: 7 },
          { arbitrary: fc.subarray(refused, { minLength: 1, maxLength: 1 }), weight: 1 },
        ),
      )
      .map((lists) => withoutClashes(lists.flat())),
    fault: fc.constantFrom(...(engine === 'ptrace' ? PTRACE_FAULTS : FAULTS)),
    signal: fc.constantFrom('KILL', 'KILL', 'KILL', 'INT', 'HUP'),
    phase: fc.constantFrom('writing', 'syncing', 'freeing', 'freeing'),
    share: fc.integer({ min: 0, max: 999 }),
  });
  return fc.sample(mix, { seed: 2002, numRuns: count, unbiased: true });
}

const FUNCTIONS = `
  scale=16 cycle=0
  # interrupt PHASE MICROSECONDS ARGUMENT...: a signal, a share of that time after dumptop reports the phase.
  interrupt() {
    rm -f progress; mkfifo progress
    env --default-signal "\${dumptop_argv[@]}" "\${@:3}" --progress json > /dev/null 2> progress &
    victim=$!
    exec {lines}< progress
    while read -r -u $lines line && [[ $line != *$1* ]]; do :; done
    strike $2; exec {lines}<&-
  }
  strike() { sleep $(($1 * share / 1000))e-6; kill -$signal $victim 2> /dev/null || true; land; }
  # The one restore that a fault may cost.
  settle() {
    if [[ $engine == module ]] && ! grep -q "^$pid " /proc/dumps; then return; fi
    if restore $pid image > /dev/null 2> said; then fact restored yes; else grep -q 'it is not dumped' said || { cat said >&2; false; }; fi
  }
  signal_dump() {
    if [[ $engine == ptrace ]]; then interrupt $phase 4000 dump $pid -o image --compress none --engine ptrace
    else env --default-signal cat /proc/dump/$pid > image & victim=$!; strike 300000; fi
  }
  signal_restore() {
    if [[ $engine == ptrace ]]; then interrupt reading 30000 restore $pid -i image
    else env --default-signal cat image > /proc/dump/$pid & victim=$!; strike 150000; fi
  }
  full_disk() { (trap '' XFSZ; ulimit -f $((4 + share)); dump $pid image) > /dev/null 2>&1 || true; }
  in_part() { dumptop dump $pid -o image --compress none --engine ptrace --free $((1 + share / 12))% > /dev/null 2>&1 || true; }
  in_two() { in_part; if [[ -e image ]]; then dumptop dump $pid > /dev/null 2> said || grep -q 'already dumped' said; fi; }
  at() { echo $(($(stat -c %s image) * share / 1000)); }
  offer() { if restore $pid bad > /dev/null 2>&1; then fact accepted yes; fi; }
  cut() { head -c $(at) image > bad; offer; }
  flip() { cp image bad; dd if=image bs=1 skip=$(at) count=1 status=none | tr '\\000-\\377' '\\001-\\377\\000' | dd of=bad bs=1 seek=$(at) conv=notrunc status=none; offer; }`;

function scriptOf({ parts, fault, signal, phase, share }: Mix) {
  const steps = (when: 'before' | 'during' | 'after') => parts.flatMap((part) => part[when] ?? []).join('\n');
  const hitsDump = ['signal_dump', 'full_disk', 'in_part', 'in_two'].includes(fault);
  return `${FUNCTIONS}
    signal=${signal} phase=${phase} share=${share}
    begin ${argumentsOf(parts)}
    ${steps('before')}
    ${hitsDump ? `${fault}; settle; rm -f image` : ''}
    said=$(dump $pid image 2>&1) || refusal="$said ${MODULE_LOG}"
    ${steps('during')}
    if [[ $refusal ]]; then fact refusal "$refusal"; else ${hitsDump || fault === 'none' ? '' : `${fault};`} settle; fi
    ${steps('after')}
    ask`;
}

async function checkMix(bench: Bench, mix: Mix) {
  const facts = await gather(bench, scriptOf(mix));
  const reasons = mix.parts.flatMap((part) => reasonOf(part, bench.engine)?.source ?? []);
  expect([facts('greeting'), facts('accepted'), facts('answer')]).toEqual([['ready'], [], ['whole']]);
  expect(facts('refusal')).toEqual(reasons.length > 0 ? [expect.stringMatching(reasons.join('|'))] : []);
  return reasons.length === 0;
}

/** Those that this kernel and CPU can run. */
async function findSupported(bench: Bench) {
  const tries = MIXABLE.map(
    (hard, index) => `(mkdir ${index}; cd ${index}; begin ${argumentsOf([hard])}; fact runs ${index}) 2> /dev/null`,
  );
  const facts = await gather(
    bench,
    `${tries.join('\n')}\nif printf '%s\\n' 6.9 "$(uname -r)" | sort -VC; then fact recent yes; fi`,
  );
  expect(facts('greeting').filter((greeting) => !['ready', 'unsupported'].includes(greeting))).toEqual([]);
  // Before Linux 6.9, ptrace can't copy a descriptor from a process whose main thread has ended.
  const copiesDescriptors = bench.engine === 'module' || facts('recent').length > 0;
  return facts('runs')
    .map((index) => MIXABLE[Number(index)] as HardCase)
    .filter((hard) => copiesDescriptors || !isMainEnded(hard));
}

/** `DUMPTOP_TEST_MIX=N` runs only the Nth. */
export function testMixes(bench: Bench, count: number) {
  const only = Number(process.env.DUMPTOP_TEST_MIX ?? 0);
  describe('seeded mixes of hard cases', () => {
    let mixes: Mix[] | undefined;
    for (let first = only || 1; first <= (only || count); first += MIXES_A_TEST) {
      const last = only || Math.min(count, first + MIXES_A_TEST - 1);
      test(
        `mixes ${first} to ${last}`,
        async () => {
          mixes ??= mixesOf(await findSupported(bench), bench.engine, only || count);
          const failures: string[] = [];
          let dumped = 0;
          for (let number = first; number <= last; number++) {
            const mix = mixes[number - 1] as Mix;
            const about = `mix ${number} (${mix.parts.map(({ program }) => program).join(', ')}; ${mix.fault})`;
            dumped += Number(
              await checkMix(bench, mix).catch(
                (error) => !failures.push(`${about}: ${error.message} ${JSON.stringify(error.actual)}`),
              ),
            );
          }
          expect(failures).toEqual([]);
          console.info(`${bench.engine}, mixes ${first} to ${last}: ${dumped} dumped, and the rest refused`);
        },
        LIMIT_MS,
      );
    }
  });
}
