package adaptertest

import (
	"testing"

	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestAdapterSuite(t *testing.T) {
	Run(t, netHTTP, ginGonic, fiberWith("fiber", fiber.Config{}),
		fiberWith("fiber-streaming", fiber.Config{StreamRequestBody: true, ReadBufferSize: 128 << 10}))
}

func TestBusyClientAcrossExpiries(t *testing.T) {
	rig.Slow(t)
	for _, c := range []struct {
		Framework
		mode core.Mode
	}{{netHTTP, core.ModeRequest}, {ginGonic, core.ModeRequest}, {fiberWith("fiber", fiber.Config{}), core.ModeRequest}, {netHTTP, core.ModeTOTP}, {netHTTP, core.ModeHOTP}} {
		t.Run(c.Name+"/"+string(c.mode), func(t *testing.T) { busyClient(t, c.Framework, c.mode, 20_000, 5) })
	}
}
