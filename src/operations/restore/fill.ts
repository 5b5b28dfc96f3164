import { checkFit } from '../../engine/fit.ts';
import { isPartOf } from '../../engine/shared/member.ts';
import type { SharedRestore } from '../../engine/shared/restore.ts';
import { Failure } from '../../errors.ts';
import { IMAGE_PAGE_BYTES } from '../../image/format.ts';
import { ImageReader, verifyImage } from '../../image/reader.ts';
import { type ByteSource, lookAhead, sourceOfBytes } from '../../image/streams.ts';
import type { Dump } from '../../processes/dumps.ts';
import { openInlet } from '../../store/inlet.ts';
import { sum } from '../../text/figures.ts';
import { checkEntitled } from './entitlement.ts';
import { checkBelongs, commandOf, type Held, knownBytes, type SourceOptions } from './holding.ts';
import { findImageBeside, findImageWith } from './sharers.ts';

async function fillShared(
  shared: SharedRestore,
  source: ByteSource,
  held: Held,
  { force }: SourceOptions,
  laterBytes = 0,
): Promise<void> {
  const { target, meter } = held;
  const warnings = await shared.fill(source, meter, (charges) => {
    if (!force) checkFit([...charges, { target, bytes: laterBytes }]);
    meter.enter(
      'reading',
      sum(charges, ({ bytes }) => bytes),
    );
  });
  for (const warning of warnings) meter.warn(warning);
  held.restoredBytes += meter.doneBytes;
}

/** For shared memory in the image of a process that is not being restored, or has ended. */
export async function fetchShared(
  shared: SharedRestore,
  held: Held,
  dumps: readonly Dump[],
  options: SourceOptions,
): Promise<void> {
  const { sharedPart } = shared;
  const recorded = findImageWith(dumps, sharedPart);
  const needsFile = options.input !== undefined || options.pipe === undefined;
  const path = needsFile
    ? ((options.input && findImageBeside(options.input, sharedPart)) ?? recorded?.path)
    : undefined;
  const ifMissing = new Failure(
    'not-found',
    `its shared memory is in the image of ${sharedPart.imagePid}, which was not found`,
    `Name this process's image with --input, with that one in the same folder, or fetch both with --pipe COMMAND.`,
  );
  if (needsFile && !path) throw ifMissing;
  const origin = {
    ...held.origin,
    path,
    fd: undefined,
    ifMissing,
    command: commandOf(options.pipe, sharedPart.imagePid),
  };
  await using inlet = openInlet(origin, held.meter.signal);
  const { head, whole } = await lookAhead(inlet, IMAGE_PAGE_BYTES);
  shared.checkIsIn((await ImageReader.open(sourceOfBytes(head))).header);
  await verifyImage(whole, undefined, () => held.meter.signal.throwIfAborted());
  await fillShared(shared, whole, held, options, knownBytes(held));
}

export async function fill(held: Held, shared: readonly SharedRestore[], options: SourceOptions): Promise<void> {
  const { target, pending, origin, meter } = held;
  const { force } = options;
  // Such an image may have no header yet, and a restore removes it all the same.
  if (pending.isInStore && held.dump?.record) checkEntitled(target, held.dump.record);
  await using inlet = openInlet(origin, meter.signal);
  // As its dumper saw it.
  let imagePid = 0;
  await pending.fill(inlet, meter, (header) => {
    checkBelongs(header, held);
    // No process can write the module's id, and whoever names an image vouches for it.
    if (held.engine === 'ptrace' && options.input === undefined) checkEntitled(target, header);
    imagePid = header.pid;
    const bytes = knownBytes(held) ?? header.maxPages * IMAGE_PAGE_BYTES;
    if (!force) checkFit([{ target, bytes }]);
    meter.enter('reading', bytes);
  });
  held.restoredBytes += meter.doneBytes;
  const missing = shared.find(
    ({ isMissing, sharedPart }) => isMissing && isPartOf(sharedPart, { pid: imagePid, id: pending.id }),
  );
  if (missing) await fillShared(missing, inlet, held, options);
  meter.signal.throwIfAborted();
}
