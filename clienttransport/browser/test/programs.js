/** Waits until a child process has written a match, and returns that. It fails if the child ends first. */
export function outputOf(child, pattern) {
  return new Promise((resolve, reject) => {
    let output = "";
    const read = (chunk) => {
      const match = pattern.exec((output += chunk));
      if (match) resolve(match);
    };
    child.stdout.on("data", read);
    child.stderr.on("data", read);
    child.on("error", reject);
    child.on("close", () => reject(new Error(`${child.spawnfile} ended with:\n${output}`)));
  });
}
