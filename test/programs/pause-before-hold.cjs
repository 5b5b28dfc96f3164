// For NODE_OPTIONS. The first dump that a watcher hands a job over to makes the folder `paused` in $PAUSE_IN, and goes on
// to hold the job only when `read` is there too.
const { existsSync, mkdirSync } = require('node:fs');
const { Socket } = require('node:net');

const folder = process.env.PAUSE_IN;
const { emit, write } = Socket.prototype;

if (process.argv.includes('--await-handover') || process.argv.includes('stand-by')) {
  let isReady = false;
  Socket.prototype.write = function (text, ...rest) {
    isReady ||= text === '{"type":"ready"}\n';
    return write.call(this, text, ...rest);
  };
  Socket.prototype.emit = function (event, ...rest) {
    if (event === 'data' && isReady && !existsSync(`${folder}/paused`)) {
      mkdirSync(`${folder}/paused`);
      while (!existsSync(`${folder}/read`)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    }
    return emit.call(this, event, ...rest);
  };
}
