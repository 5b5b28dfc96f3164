// Classic BPF, as far as seccomp allows it. See seccomp(2) and the kernel's networking/filter.rst.

const CLASS = { ld: 0, ldx: 1, st: 2, stx: 3, alu: 4, jmp: 5, ret: 6, misc: 7 } as const;
const MODE = { immediate: 0x00, absolute: 0x20, memory: 0x60, length: 0x80 } as const;
const SOURCE_X = 0x08;
const RETURN_A = 0x10;
const X_TO_A = 0x80;
const JUMP_ALWAYS = 0x00;
const DIVIDE = 0x30;

type Operations<T> = Readonly<Record<number, (a: number, operand: number) => T>>;

const ARITHMETIC: Operations<number> = {
  0: (a, b) => a + b,
  16: (a, b) => a - b,
  32: Math.imul,
  48: (a, b) => Math.floor(a / b),
  64: (a, b) => a | b,
  80: (a, b) => a & b,
  96: (a, b) => a << b,
  112: (a, b) => a >>> b,
  128: (a) => -a,
  160: (a, b) => a ^ b,
};

const CONDITIONS: Operations<boolean> = {
  16: (a, b) => a === b,
  32: (a, b) => a > b,
  48: (a, b) => a >= b,
  64: (a, b) => (a & b) !== 0,
};

/** What a filter returns for a `struct seccomp_data`; undefined for a program that this doesn't understand. */
export function runFilter(program: Buffer, data: Buffer): number | undefined {
  const cells = new Uint32Array(16);
  let a = 0;
  let x = 0;
  const load = (code: number, k: number): number | undefined => {
    const mode = code & 0xf8;
    if (mode === MODE.absolute) return k + 4 <= data.length ? data.readUInt32LE(k) : undefined;
    if (mode === MODE.memory) return cells[k];
    return mode === MODE.immediate ? k : mode === MODE.length ? data.length : undefined;
  };
  // Jumps only go forwards, so this ends.
  for (let at = 0; at + 8 <= program.length; at += 8) {
    const code = program.readUInt16LE(at);
    const k = program.readUInt32LE(at + 4);
    const operation = code & 0xf0;
    const operand = code & SOURCE_X ? x : k;
    switch (code & 7) {
      case CLASS.ld:
      case CLASS.ldx: {
        const value = load(code, k);
        if (value === undefined) return undefined;
        if ((code & 7) === CLASS.ld) a = value;
        else x = value;
        break;
      }
      case CLASS.st:
        cells[k] = a;
        break;
      case CLASS.stx:
        cells[k] = x;
        break;
      case CLASS.alu: {
        if (operation === DIVIDE && operand === 0) return 0;
        const value = ARITHMETIC[operation]?.(a, operand);
        if (value === undefined) return undefined;
        a = value >>> 0;
        break;
      }
      case CLASS.jmp: {
        const taken = CONDITIONS[operation]?.(a, operand);
        if (taken === undefined && operation !== JUMP_ALWAYS) return undefined;
        at += 8 * (taken === undefined ? k : program.readUInt8(at + (taken ? 2 : 3)));
        break;
      }
      case CLASS.ret:
        return code & RETURN_A ? a : k;
      default:
        if (code & X_TO_A) a = x;
        else x = a;
    }
  }
  return undefined;
}
