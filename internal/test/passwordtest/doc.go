// Package passwordtest tests the manual's recipe for refusing common passwords. It is
// a module of its own, so that users do not get its dependency.
package passwordtest
