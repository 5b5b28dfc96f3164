import { EXIT_CODES } from '../../errors.ts';
import { checkSetup } from '../../operations/reports/doctor.ts';
import { printJson, printTable } from '../output.ts';

export async function runDoctor({ json }: { json?: boolean }): Promise<void> {
  const findings = await checkSetup();
  if (findings.some(({ status }) => status === 'fail')) process.exitCode = EXIT_CODES.failed;
  if (json) {
    printJson(findings);
    return;
  }
  printTable(
    findings.flatMap(({ check, status, detail, remedy }) => [
      [check, status, detail],
      ...(remedy?.split('\n').map((line) => ['', '', line]) ?? []),
    ]),
  );
}
