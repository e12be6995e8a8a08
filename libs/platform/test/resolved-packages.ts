// Prints the file that a child process gets for each package named in its arguments.
console.log(JSON.stringify(process.argv.slice(2).map((name) => import.meta.resolve(name))));
