package authenticator

import (
	"bytes"
	"image"
	"image/color"
	"image/png"

	"github.com/boombuler/barcode/qr"
)

const (
	// marginModules is the blank border that the QR standard asks for.
	marginModules     = 4
	leastPixels       = 256
	leastModulePixels = 3
)

// qrCode returns a square picture of text: 256 pixels wide, or more if the text is long.
func qrCode(text string) ([]byte, error) {
	code, err := qr.Encode(text, qr.M, qr.Auto)
	if err != nil {
		return nil, err
	}
	modules := code.Bounds().Dx()
	scale := max(leastPixels/(modules+2*marginModules), leastModulePixels)
	side := max(leastPixels, scale*(modules+2*marginModules))
	margin := (side - scale*modules) / 2
	picture := image.NewGray(image.Rect(0, 0, side, side))
	for i := range picture.Pix {
		picture.Pix[i] = 0xff
	}
	for y := range scale * modules {
		for x := range scale * modules {
			if code.At(x/scale, y/scale) == color.Black {
				picture.SetGray(margin+x, margin+y, color.Gray{})
			}
		}
	}
	var out bytes.Buffer
	err = png.Encode(&out, picture)
	return out.Bytes(), err
}
