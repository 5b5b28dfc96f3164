// Edits an image as a careful editor would: every checksum is right afterwards.
import { encodeEnd } from '../../src/image/end.ts';
import { RecordChain } from '../../src/image/record.ts';

/** The plain image with its pages replaced by one of junk at each address, in rising order. */
export function withPagesAt(image: Buffer, addresses: number[]) {
  const id = image.toString('hex', 48, 64);
  const chain = new RecordChain(id);
  const records = [];
  while (image.toString('latin1', chain.bytes + 4, chain.bytes + 8) !== 'PAGE') {
    records.push(image.subarray(chain.bytes, chain.bytes + image.readUInt32LE(chain.bytes + 8)));
    chain.verify(records.at(-1));
  }
  for (const address of addresses) {
    const record = Buffer.alloc(2 * 4096).fill('junk', 4096);
    record.writeBigUInt64LE(BigInt(address), 32);
    records.push(chain.seal(record, 'PAGE', 1));
  }
  const { sequence, bytes, digest } = chain;
  const end = { records: sequence, bytes, digest, pages: addresses.length, remainingBytes: 0 };
  return Buffer.concat([...records, encodeEnd(id, end)]);
}
