import { EXIT_CODES } from '../../errors.ts';
import { checkSetup } from '../../operations/reports/doctor.ts';
import { printJson, printTable } from '../output.ts';

export function runDoctor({ json }: { json?: boolean }): void {
  const findings = checkSetup();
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
