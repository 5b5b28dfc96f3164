// dist/restore.js, which starts sooner for holding no other command's code.
import { defineRestore } from './define-restore.ts';
import { start } from './start.ts';

start(defineRestore);
