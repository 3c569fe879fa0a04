// As much more of Node as the plugin uses, for the type check.

declare const process: { env: Record<string, string | undefined> };

declare module "node:fs" {
  export function appendFileSync(file: string, text: string, options: { mode: number }): void;
  export function existsSync(file: string): boolean;
  export function mkdirSync(folder: string, options: { recursive: boolean; mode: number }): void;
  export function readdirSync(folder: string): string[];
  export function renameSync(from: string, to: string): void;
  export function rmSync(file: string): void;
  export function statSync(file: string): { size: number; mtimeMs: number };
}
