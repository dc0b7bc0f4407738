// Package wiringtest tries the adapters in every wiring, with generated and with
// written ones, and runs the adapter suite on chi and Echo. It is a module of its
// own, so that users do not get those two.
//
// Fiber v3 is tried in its own module: here it would change the fasthttp below Fiber v2.
package wiringtest
