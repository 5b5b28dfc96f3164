// Answers each line with a reading that tracks work, as a watcher would ask for one.
import { createInterface } from 'node:readline';
import { GpuReader } from '../../src/gpu/reader.ts';

const reader = new GpuReader({ tracksWork: true });
for await (const _ of createInterface({ input: process.stdin })) console.log(JSON.stringify(await reader.read()));
