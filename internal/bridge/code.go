package bridge

import "reflect"

// SameCode reports whether two functions are the same method, of any receivers.
// Routers keep handlers as plain functions, which have no type to tell ours by.
func SameCode[F any](a, b F) bool {
	return reflect.ValueOf(a).Pointer() == reflect.ValueOf(b).Pointer()
}
