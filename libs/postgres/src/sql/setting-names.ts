import { nameProblem } from './quote.js';

export const DEFAULT_TENANT_SETTING = 'app.current_tenant';

const PART = /^[\p{L}_][\p{L}\d_$]*$/u;

export function isSettingName(name: string): boolean {
  return name.split('.').every((part) => PART.test(part) && nameProblem(part) === undefined);
}

/** PostgreSQL takes a setting that it does not know only if the name has a dot. */
export function isCustomSetting(name: string): boolean {
  return name.includes('.') && isSettingName(name);
}
