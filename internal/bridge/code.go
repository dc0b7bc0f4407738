package bridge

import "reflect"

// CodeOf identifies the method behind a function, whatever its receiver. Routers
// keep handlers as plain functions, which have no type to tell ours by.
func CodeOf[F any](function F) uintptr { return reflect.ValueOf(function).Pointer() }

// SameCode reports whether two functions are the same method.
func SameCode[F any](a, b F) bool { return CodeOf(a) == CodeOf(b) }
