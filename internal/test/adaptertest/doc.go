// Package adaptertest is one test suite that runs against all three adapters,
// over real listeners.
package adaptertest
