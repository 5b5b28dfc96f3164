import { STANDBY_COMMAND } from '../client/messages.ts';
import { defineStandBy } from './define-stand-by.ts';
import { defineAll } from './program.ts';
import { start } from './start.ts';

start(process.argv[2] === STANDBY_COMMAND ? defineStandBy : defineAll);
