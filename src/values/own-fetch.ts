// Whichever undici loads first serves the program's global `fetch`, and Node 20's then fails on a request that sets
// Content-Length. This loads Node's own, so it has to be imported before ours.
new Headers()
