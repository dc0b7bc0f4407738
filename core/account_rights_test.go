package core_test

import (
	"bytes"
	"encoding/json"
	"image"
	"image/color"
	"image/png"
	"strings"
	"testing"

	"github.com/boombuler/barcode/qr"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestServiceKeyCannotManageTheAccountOfItsSubject(t *testing.T) {
	w := newWorld(t, core.Config{})
	e := w.register("demo")
	key := w.serviceKey(core.ServiceKey{Subject: e.Subject})
	machine := w.session(key, "")
	list := func(s rig.Signer) []core.KeyInfo {
		var list wire.KeyList
		rig.OK(t, json.Unmarshal(w.serve("GET", "/auth/keys", "", s.Sign("GET", "/auth/keys", "")).Body, &list))
		return list.Keys
	}
	rig.Equal(t, len(list(machine)), 1)
	rig.Equal(t, list(machine)[0].ID, key.ID())

	for _, guess := range []string{password, "wrong password"} {
		for path, message := range map[string]any{
			"/password":    wire.PasswordRequest{Password: guess, NewPassword: "the machine's own"},
			"/keys/revoke": wire.RevokeRequest{KeyID: e.Key.ID(), Password: guess},
		} {
			r := w.postSigned(machine, path, message)
			rig.Equal(t, r.Status, 403)
			rig.Equal(t, r.code, core.CodeInsufficientScope)
		}
		rig.Equal(t, w.login(key, guess).code, passed) // a login tells nothing either
	}
	rig.Equal(t, len(list(w.session(e.Key, password))), 2)
	rig.Equal(t, len(list(w.issue(core.Login{Subject: e.Subject}))), 2)
}

func TestRegisteringAgainUndoesNoChangeOfKeys(t *testing.T) {
	create := func(w *world, e core.Enrollment) {
		_, err := w.CreateDeviceKey(w.Context(), e.Subject, "spare")
		rig.OK(w, err)
	}
	revoke := func(w *world, e core.Enrollment) { rig.OK(w, w.RevokeKey(w.Context(), e.Subject, e.Key.ID())) }
	storedAsInactive := func(w *world, e core.Enrollment) {
		rig.OK(w, w.store.Update(w.Context(), e.Subject, func(r core.Records) (core.Change, error) {
			r.Account.Active = false
			return core.Change{PutAccount: r.Account}, nil
		}))
	}
	for name, steps := range map[string][]func(*world, core.Enrollment){
		"created":                       {create},
		"revoked":                       {revoke},
		"replaced":                      {create, revoke},
		"created by an earlier release": {create, storedAsInactive},
		"revoked by an earlier release": {revoke, storedAsInactive},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, core.Config{})
			e := w.register("demo")
			for _, step := range steps {
				step(w, e)
			}
			before := w.records(e.Subject)
			rig.Equal(t, w.post("/register", wire.RegisterRequest{Username: "demo", Password: password}).Status, 409)
			rig.Equal(t, w.records(e.Subject), before)
		})
	}
}

func TestQRCodeHasAMarginOfFourModules(t *testing.T) {
	rig.Slow(t)
	w := newWorld(t, core.Config{Limits: core.Limits{AttemptsPerMinute: 1000}})
	for _, letter := range []string{"a", "я"} { // the second is six characters in a URI
		for length := 1; length*len(letter) <= 254; length++ {
			e := w.register(strings.Repeat(letter, length))
			picture, err := png.Decode(bytes.NewReader(e.QRCode))
			rig.OK(t, err)
			dark := func(x, y int) bool { return color.GrayModel.Convert(picture.At(x, y)) == color.Gray{} }
			// The squares in three corners are seven modules wide, and mark the edges.
			side, start, width := picture.Bounds().Dx(), 0, 0
			for !dark(start, start) {
				start++
			}
			for dark(start+width, start) {
				width++
			}
			ink, scale := image.Rect(start, start, side, side), width/7
			for !dark(ink.Max.X-1, start) {
				ink.Max.X--
			}
			for !dark(start, ink.Max.Y-1) {
				ink.Max.Y--
			}
			if margin := min(ink.Min.X, ink.Min.Y, side-ink.Max.X, side-ink.Max.Y); margin < 4*scale {
				t.Fatalf("%d times %q: a margin of %d pixels, and modules of %d", length, letter, margin, scale)
			}
			if length%32 != 27 { // encoding is slow
				continue
			}
			code, err := qr.Encode(e.OTPAuth, qr.M, qr.Auto)
			rig.OK(t, err)
			modules := code.Bounds().Dx()
			for i := range modules * modules {
				if x, y := i%modules, i/modules; dark(ink.Min.X+x*scale, ink.Min.Y+y*scale) != (code.At(x, y) == color.Black) {
					t.Fatalf("%d times %q: module %d,%d is wrong", length, letter, x, y)
				}
			}
		}
	}
}
