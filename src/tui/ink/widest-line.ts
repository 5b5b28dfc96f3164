// Built in place of the package that Ink measures with, so that it and dumptop agree on every width.
export { widestLine as default } from './measure-text.ts';
