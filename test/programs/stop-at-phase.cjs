// For NODE_OPTIONS. The service's child stops itself at the phase that the file $STOP_AT names, once.
const { readFileSync, writeFileSync } = require('node:fs');
const { Socket } = require('node:net');

function stopAt(phase) {
  if (readFileSync(process.env.STOP_AT, 'utf8') !== phase) return;
  writeFileSync(process.env.STOP_AT, `stopped ${process.pid}`);
  process.kill(process.pid, 'SIGSTOP');
}

if (process.argv.includes('serve-one')) {
  const { write } = Socket.prototype;
  Socket.prototype.write = function (text, ...rest) {
    stopAt(/"phase":"(\w+)"/.exec(text)?.[1] ?? /"step":"(report)"/.exec(text)?.[1]);
    return write.call(this, text, ...rest);
  };
  stopAt('start');
}
