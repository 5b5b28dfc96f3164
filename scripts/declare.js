// Writes dist/index.d.ts: the declarations of src/index.ts, and of just the types that those use.
// tsc alone would ship a file for each module that holds one of them, and most of those need Node's own types.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

const root = join(import.meta.dirname, '..');

/** @type {ts.CompilerOptions} */
const OPTIONS = {
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.es2023.d.ts'],
  module: ts.ModuleKind.NodeNext,
  types: [],
  strict: true,
  allowImportingTsExtensions: true,
  declaration: true,
  emitDeclarationOnly: true,
  noCheck: true,
};

/** A program of tsc's declarations, each in the place of its source. */
function loadDeclarations(/** @type {string} */ entry) {
  /** @type {Map<string, string>} */
  const texts = new Map();
  ts.createProgram([entry], OPTIONS).emit(undefined, (name, text) => texts.set(name.replace(/\.d\.ts$/, '.ts'), text));
  const host = ts.createCompilerHost(OPTIONS, true);
  host.readFile = (name) => texts.get(name) ?? ts.sys.readFile(name);
  return ts.createProgram([entry], OPTIONS, host);
}

/** The statement of ours that declares a name, unless that is a member, a parameter or the language's own. */
function statementOf(/** @type {ts.TypeChecker} */ checker, /** @type {ts.Symbol | undefined} */ symbol) {
  const isAlias = symbol !== undefined && symbol.flags & ts.SymbolFlags.Alias;
  const declaration = (isAlias ? checker.getAliasedSymbol(symbol) : symbol)?.declarations?.[0];
  const statement = declaration && ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
  const file = statement?.parent;
  return file && ts.isSourceFile(file) && file.fileName.startsWith(join(root, 'src')) ? statement : undefined;
}

function declare(/** @type {string} */ entry) {
  const program = loadDeclarations(entry);
  const checker = program.getTypeChecker();
  const source = /** @type {ts.SourceFile} */ (program.getSourceFile(entry));
  const exported = checker.getExportsOfModule(/** @type {ts.Symbol} */ (checker.getSymbolAtLocation(source)));
  /** @type {Map<string, ts.Node>} */
  const needed = new Map();
  const add = (/** @type {ts.Symbol | undefined} */ symbol) => {
    const statement = statementOf(checker, symbol);
    if (!symbol || !statement) return;
    if ((needed.get(symbol.name) ?? statement) !== statement) throw new Error(`two types are named ${symbol.name}`);
    needed.set(symbol.name, statement);
  };
  /** @type {(node: ts.Node) => void} */
  const visit = (node) => (ts.isIdentifier(node) ? add(checker.getSymbolAtLocation(node)) : node.forEachChild(visit));
  exported.forEach(add);
  // The loop also reaches the statements that it adds.
  for (const statement of needed.values()) visit(statement);
  const texts = [...needed.values()].map((statement) =>
    statement
      .getFullText()
      .trim()
      .replace(/^export /m, ''),
  );
  const names = exported.map(({ name }) => name).join(', ');
  return `${texts.join('\n\n')}\n\nexport { ${names} };\n`;
}

writeFileSync(join(root, 'dist/index.d.ts'), declare(join(root, 'src/index.ts')));
