// What an interpreter runs.
import { basename, dirname, join } from 'node:path';
import { readNotebook } from '../proc/surroundings.ts';

export interface Script {
  /** `train.py`, `http.server`, `app.jar` or `Main` */
  readonly name: string;
  /** `python3` */
  readonly interpreter: string;
  /** The script's own, with spaces between them. */
  readonly args: string;
}

/** The options that come before the script. Any other option is taken to stand alone. */
interface Syntax {
  readonly program: RegExp;
  /** The code is on the command line or on standard input, so there is no script. */
  readonly inline?: RegExp;
  /** The next argument is its value. */
  readonly valued?: RegExp;
  /** Its value is the script: in the first group if that is not empty, or else in the next argument. */
  readonly naming?: RegExp;
  /** Only a `naming` option gives the script. */
  readonly needsOption?: boolean;
}

const SYNTAXES: readonly Syntax[] = [
  {
    program: /^(python|pypy)[\d.]*[dmtu]?$/,
    inline: /^-[bBdEiIOPqsSuvx]*c/,
    valued: /^(-[bBdEiIOPqsSuvx]*[WX]|--check-hash-based-pycs)$/,
    naming: /^-[bBdEiIOPqsSuvx]*m(.*)/s,
  },
  {
    program: /^(node|nodejs|bun|deno)$/,
    inline: /^(-[ep]+|--eval(=.*)?|--print|eval)$/s,
    valued: /^(-[rC]|--(require|import|(experimental-)?loader|conditions|env-file|title|config|watch-path))$/,
  },
  {
    program: /^java$/,
    valued: /^(-(cp|p)|--?class-?path|--((upgrade-)?module-path|add-[a-z]+|(patch|limit)-modules?|source))$/,
    naming: /^(?:-jar$|-m$|--module$|--module=(.*))/s,
  },
  { program: /^ruby[\d.]*$/, inline: /^-[alnpsw]*e/, valued: /^-[CEIr]$/ },
  { program: /^perl[\d.]*$/, inline: /^-[\dalnpstTwW]*[eE]/, valued: /^-I$/ },
  { program: /^php[\d.]*$/, inline: /^-[rBRE]$/, valued: /^-[cdStz]$/ },
  { program: /^R$/, naming: /^(?:-f$|--file=(.*))/s, inline: /^(-e|--args)$/, needsOption: true },
  {
    program: /^julia$/,
    inline: /^(-[eE]|--(eval|print)(=.*)?)$/s,
    valued: /^(-[CJLpt]|--(threads|procs|sysimage|load))$/,
  },
  { program: /^(lua[\d.]*|luajit)$/, inline: /^-e/, valued: /^-l$/ },
  { program: /^dotnet$/ },
  {
    program: /^((ba|da|a|z|k|mk|c|tc)?sh|fish)$/,
    inline: /^-[a-zA-Z]*[cs]/,
    valued: /^([-+][a-z]*[oO]|--(rc|init-)file)$/,
  },
];

const ARGUMENT_CHARACTERS = 4096;
/** What stands before the script without being an option: a subcommand, or a file of Java's options. */
const LEAD_IN = /^(run|exec|@.*)$/s;
/** Many projects have a file of such a name, so its folder says more. */
const COMMON_FILE = /^(__main__|main|index|cli)\.\w+$/;
/** `org.example.Main`, or `module/org.example.Main` */
const JAVA_CLASS = /^[\w./]+\.([A-Z][\w$]*)$/;

function shorten(path: string, interpreter: string): string {
  const file = basename(path);
  if (interpreter === 'java') return JAVA_CLASS.exec(path)?.[1] ?? file;
  return COMMON_FILE.test(file) ? join(basename(dirname(path)), file) : file;
}

/** Undefined for a program that is no interpreter, and for one at its prompt. */
export function findScript(args: readonly string[]): Script | undefined {
  const interpreter = basename(args[0] ?? '');
  const syntax = SYNTAXES.find(({ program }) => program.test(interpreter));
  if (!syntax) return undefined;
  const scriptAt = (at: number, path = args[at]): Script | undefined => {
    const name = path && shorten(path.slice(-ARGUMENT_CHARACTERS), interpreter);
    return name
      ? {
          name,
          interpreter,
          args: args
            .slice(at + 1)
            .join(' ')
            .slice(0, ARGUMENT_CHARACTERS),
        }
      : undefined;
  };
  for (let at = 1; at < args.length; at++) {
    const arg = args[at] as string;
    if (arg === '-' || syntax.inline?.test(arg)) return undefined;
    const named = syntax.naming?.exec(arg);
    if (named) return named[1] ? scriptAt(at, named[1]) : scriptAt(at + 1);
    if (syntax.valued?.test(arg)) at++;
    else if (!/^[-+]/.test(arg) && !LEAD_IN.test(arg) && !syntax.needsOption) return scriptAt(at);
  }
  return undefined;
}

/** Whatever a kernel starts inherits the name of its notebook, so a kernel is known by its arguments. */
const KERNEL_ARGUMENT = /(^|\/)kernel-[^/]*\.json$|^ipykernel|^IRkernel::main/;

/** The notebook that a Jupyter kernel serves, or the script that an interpreter runs. `tid` is a live thread. */
export function readScript(tid: number, args: readonly string[]): Script | undefined {
  const notebook = args.some((arg) => KERNEL_ARGUMENT.test(arg))
    ? readNotebook(tid)?.slice(-ARGUMENT_CHARACTERS)
    : undefined;
  return notebook ? { name: basename(notebook), interpreter: basename(args[0] ?? ''), args: '' } : findScript(args);
}
