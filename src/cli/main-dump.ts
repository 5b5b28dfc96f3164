// dist/dump.js, which starts sooner for holding no other command's code.
import { defineDump } from './define-dump.ts';
import { start } from './start.ts';

start(defineDump);
