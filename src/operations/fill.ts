import { checkFit } from '../engine/fit.ts';
import { isTiedTo } from '../engine/shared/member.ts';
import type { SharedRestore } from '../engine/shared/restore.ts';
import { Failure } from '../errors.ts';
import { IMAGE_PAGE_BYTES } from '../image/format.ts';
import { decodeHeader, startsSharedPart } from '../image/header.ts';
import { verifyImage } from '../image/reader.ts';
import { type ByteSource, lookAhead } from '../image/streams.ts';
import type { Dump } from '../processes/dumps.ts';
import { openInlet } from '../store/inlet.ts';
import { type Claim, checkBelongs, commandOf, knownBytes, type SourceOptions } from './claim.ts';
import { findCarrier, findCarrierBeside } from './shared-restore.ts';

async function fillShared(
  shared: SharedRestore,
  source: ByteSource,
  claimed: Claim,
  { force }: SourceOptions,
): Promise<void> {
  const { target, meter } = claimed;
  await shared.fill(source, meter, (bytes) => {
    if (!force) checkFit([{ target, bytes: bytes + (knownBytes(claimed) ?? 0) }]);
    meter.enter('reading', bytes);
  });
  claimed.sharedBytes += meter.doneBytes;
}

/** Returns the image from the process's own part on. */
async function passSharedPart(
  image: ByteSource,
  claimed: Claim,
  shared: readonly SharedRestore[],
  options: SourceOptions,
): Promise<ByteSource> {
  const { head, whole } = await lookAhead(image, IMAGE_PAGE_BYTES);
  if (!startsSharedPart(head)) return whole;
  const { header } = decodeHeader(head);
  checkBelongs(header, claimed);
  const missing = shared.find(({ isMissing, tie }) => isMissing && isTiedTo(tie, header));
  if (missing) await fillShared(missing, whole, claimed, options);
  else await verifyImage(whole, undefined, () => claimed.meter.signal.throwIfAborted());
  return whole;
}

/** For shared memory in the image of a process that is not being restored, or has ended. */
export async function fetchShared(
  shared: SharedRestore,
  claimed: Claim,
  dumps: readonly Dump[],
  options: SourceOptions,
): Promise<void> {
  const { tie } = shared;
  const carrier = findCarrier(dumps, tie);
  const needsFile = options.input !== undefined || options.pipe === undefined;
  const path = needsFile ? ((options.input && findCarrierBeside(options.input, tie)) ?? carrier?.path) : undefined;
  const ifMissing = new Failure(
    'not-found',
    `its shared memory is in the image of ${tie.carrierPid}, which was not found`,
    `Name this process's image with --input, with that one in the same folder, or fetch both with --pipe COMMAND.`,
  );
  if (needsFile && !path) throw ifMissing;
  const origin = {
    ...claimed.origin,
    path,
    fd: undefined,
    ifMissing,
    command: commandOf(options.pipe, tie.carrierPid),
  };
  await using inlet = openInlet(origin, claimed.meter.signal);
  await fillShared(shared, inlet, claimed, options);
}

export async function fill(claimed: Claim, shared: readonly SharedRestore[], options: SourceOptions): Promise<void> {
  const { target, pending, origin, meter } = claimed;
  const { force } = options;
  await using inlet = openInlet(origin, meter.signal);
  await pending.fill(await passSharedPart(inlet, claimed, shared, options), meter, (header) => {
    checkBelongs(header, claimed);
    const bytes = knownBytes(claimed) ?? header.maxPages * IMAGE_PAGE_BYTES;
    if (!force) checkFit([{ target, bytes }]);
    meter.enter('reading', bytes);
  });
  meter.signal.throwIfAborted();
}
