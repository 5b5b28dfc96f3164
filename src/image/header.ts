import { Failure } from '../errors.ts';
import { readU64, writeU64 } from '../sys/u64.ts';
import {
  damaged,
  FORMAT_VERSION,
  GPU_FORMAT_VERSION,
  IMAGE_PAGE_BYTES,
  type ImageHeader,
  MAGIC,
  MAX_AREAS,
  MAX_PAGES,
  MAX_SHARERS,
  SHARED_FORMAT_VERSION,
} from './format.ts';
import { RecordChain } from './record.ts';

const ENGINES = ['ptrace', 'module'] as const;
/** ELF's `e_machine`, by `process.arch`. An image can be read on any CPU. */
const MACHINES: Readonly<Record<string, number>> = { x64: 62, arm64: 183 };
const MIB = 2 ** 20;
const NAME_BYTES = 16;
const HOST_BYTES = 64;
const AT = {
  version: 32,
  engine: 36,
  pageSize: 40,
  cpu: 44,
  id: 48,
  bootId: 64,
  pid: 80,
  uid: 84,
  startTicks: 88,
  createdMs: 96,
  pidNamespace: 104,
  maxPages: 112,
  areaCount: 120,
  gpuMib: 124,
  name: 128,
  host: 144,
  sharerCount: 208,
  sharers: 212,
} as const;

export function encodeHeader(header: ImageHeader): Buffer {
  const page = Buffer.alloc(IMAGE_PAGE_BYTES);
  const plainVersion = header.sharers ? SHARED_FORMAT_VERSION : FORMAT_VERSION;
  page.writeUInt32LE(header.gpuBytes ? GPU_FORMAT_VERSION : plainVersion, AT.version);
  page.writeUInt32LE(Math.ceil((header.gpuBytes ?? 0) / MIB), AT.gpuMib);
  page.writeUInt32LE(ENGINES.indexOf(header.engine) + 1, AT.engine);
  page.writeUInt32LE(IMAGE_PAGE_BYTES, AT.pageSize);
  page.writeUInt32LE(MACHINES[process.arch] ?? 0, AT.cpu);
  for (const key of ['id', 'bootId'] as const) page.write(header[key], AT[key], 'hex');
  for (const key of ['pid', 'uid', 'areaCount'] as const) page.writeUInt32LE(header[key], AT[key]);
  for (const key of ['startTicks', 'createdMs', 'pidNamespace', 'maxPages'] as const) {
    writeU64(page, header[key], AT[key]);
  }
  page.write(header.name, AT.name, NAME_BYTES);
  page.write(header.host, AT.host, HOST_BYTES);
  page.writeUInt32LE(header.sharers?.length ?? 0, AT.sharerCount);
  for (const [index, pid] of header.sharers?.entries() ?? []) page.writeUInt32LE(pid, AT.sharers + 4 * index);
  return page;
}

export function startsImage(bytes: Buffer): boolean {
  return bytes.toString('latin1', 0, 8) === `${MAGIC}HEAD`;
}

function decodeSharers(page: Buffer): number[] {
  const length = page.readUInt32LE(AT.sharerCount);
  if (length < 1 || length > MAX_SHARERS) throw damaged(`it claims that ${length} processes share its memory`);
  return Array.from({ length }, (_, index) => page.readUInt32LE(AT.sharers + 4 * index));
}

/** Verifies the first page of an image, and starts the chain of its records. */
export function decodeHeader(page: Buffer): { header: ImageHeader; chain: RecordChain } {
  const text = (at: number, bytes: number): string => page.toString('utf8', at, at + bytes).split('\0')[0] ?? '';
  const id = page.toString('hex', AT.id, AT.id + 16);
  const chain = new RecordChain(id);
  chain.verify(page);
  const version = page.readUInt32LE(AT.version);
  if (![FORMAT_VERSION, SHARED_FORMAT_VERSION, GPU_FORMAT_VERSION].includes(version)) {
    throw new Failure('bad-image', `the image has format version ${version}`, 'Use the dumptop that wrote it.');
  }
  if (
    page.readUInt32LE(AT.pageSize) !== IMAGE_PAGE_BYTES ||
    !Object.values(MACHINES).includes(page.readUInt32LE(AT.cpu))
  ) {
    throw new Failure('bad-image', 'the image is from another kind of CPU');
  }
  const engine = ENGINES[page.readUInt32LE(AT.engine) - 1];
  if (!engine) throw damaged('it names no known engine');
  const hasGpu = version === GPU_FORMAT_VERSION;
  const hasSharers = hasGpu ? page.readUInt32LE(AT.sharerCount) > 0 : version === SHARED_FORMAT_VERSION;
  const header: ImageHeader = {
    engine,
    id,
    bootId: page.toString('hex', AT.bootId, AT.bootId + 16),
    pid: page.readUInt32LE(AT.pid),
    uid: page.readUInt32LE(AT.uid),
    startTicks: readU64(page, AT.startTicks),
    createdMs: readU64(page, AT.createdMs),
    pidNamespace: readU64(page, AT.pidNamespace),
    maxPages: readU64(page, AT.maxPages),
    areaCount: page.readUInt32LE(AT.areaCount),
    name: text(AT.name, NAME_BYTES),
    host: text(AT.host, HOST_BYTES),
    ...(hasSharers && { sharers: decodeSharers(page) }),
    ...(hasGpu && { gpuBytes: page.readUInt32LE(AT.gpuMib) * MIB }),
  };
  if (header.gpuBytes === 0) throw damaged('it is of a GPU job that has nothing on its GPU');
  if (header.areaCount < 1 || header.areaCount > MAX_AREAS) throw damaged(`it claims ${header.areaCount} areas`);
  if (header.maxPages > MAX_PAGES) throw damaged(`it claims ${header.maxPages} pages`);
  if (Number.isNaN(new Date(header.createdMs).getTime())) throw damaged('its time is not a date');
  return { header, chain };
}
