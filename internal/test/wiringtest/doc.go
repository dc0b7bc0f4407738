// Package wiringtest tries the adapters in every wiring, with generated and with
// written ones. It is a module of its own, so that users do not get chi and Echo.
package wiringtest
