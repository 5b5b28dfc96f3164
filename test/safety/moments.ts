// Signals to dumptop at seeded moments.
import fc from 'fast-check';

/** The moment is in thousandths of the time from a command's first progress line to its end. */
export type Moment = readonly [operation: string, signal: string, share: number];

export function sampleMoments(operations: readonly string[], count: number): Moment[] {
  const signal = fc.constantFrom('KILL', 'KILL', 'KILL', 'KILL', 'INT', 'HUP');
  const moment = fc.tuple(fc.constantFrom(...operations), signal, fc.nat(1000));
  return fc.sample(moment, { seed: 2002, numRuns: count, unbiased: true });
}

/**
 * Each operation is first timed with no signal. The script before it defines `set_up OPERATION`, which sets $command,
 * and `come_back`.
 */
export function strikeAt(moments: readonly Moment[]) {
  const untouched = [...new Set(moments.map(([operation]) => `${operation},0,0`))];
  return `mkfifo progress
    declare -A span
    for moment in ${[...untouched, ...moments].join(' ')}; do
      IFS=, read -r operation signal share <<< $moment
      set_up $operation
      env --default-signal "\${dumptop_argv[@]}" "\${command[@]}" --progress json > /dev/null 2> progress &
      victim=$!
      exec {lines}< progress
      read -r -u $lines _ || true
      began=\${EPOCHREALTIME/./}
      sleep $((span[$operation] * share / 1000))e-6
      kill -$signal $victim 2> /dev/null || true
      land; exec {lines}<&-
      : \${span[$operation]:=$((\${EPOCHREALTIME/./} - began))}
      fact fault $moment; fact code $code
      come_back
    done`;
}
