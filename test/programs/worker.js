// Compresses on the thread pool and replaces objects for ever; each line checks them all.
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { deflate, inflate } from 'node:zlib';

const textOf = (key) => `${key}:`.repeat(40);
const objects = Array.from({ length: 100_000 }, (_, key) => ({ key, text: textOf(key) }));
let replaced = () => {};

(async () => {
  for (let key = 0; ; key = (key + 1) % objects.length) {
    const text = await promisify(deflate)(objects[key].text).then(promisify(inflate));
    objects[key] = { key, text: text.toString() };
    replaced();
  }
})();

console.log('ready');
for await (const _ of createInterface({ input: process.stdin })) {
  await new Promise((resolve) => {
    replaced = resolve;
  });
  console.log(objects.every(({ key, text }, at) => key === at && text === textOf(key)) ? 'whole' : 'broken');
}
process.exit();
