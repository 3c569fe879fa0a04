// As much of Node as the extension uses, for the type check.

declare module "node:child_process" {
  export function execFile(
    program: string,
    words: string[],
    options: { timeout: number },
    onExit: () => void,
  ): { stdin: { on(event: "error", handler: () => void): void; end(text: string): void } | null };
}
