import { defineAll } from './program.ts';
import { start } from './start.ts';

start(defineAll);
