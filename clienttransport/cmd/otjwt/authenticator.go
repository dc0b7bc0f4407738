package main

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"os"
	"runtime"
	"strings"

	"github.com/pquerna/otp"

	"github.com/otjwt/otjwt/internal/savefile"
)

// In modules, the squares of a QR code.
const (
	qrSmallest, qrLargest, qrStep = 21, 177, 4
	qrMargin                      = 4

	pixelsPerModule = 8
)

// showAuthenticator prints the URI, and saves or draws its QR code. The code is
// made here, so that it says what the printed URI says.
func showAuthenticator(uri, qrFile string) error {
	code, err := qrCode(uri)
	if err != nil {
		return err
	}
	if qrFile != "" {
		err = saveQR(code, qrFile)
	} else if isTerminal(os.Stdout) {
		err = output(drawQR(code))
	}
	if err != nil {
		return fmt.Errorf("the QR code: %w", err)
	}
	return output(printable(uri))
}

// qrCode returns one pixel for each module, with the margin that scanners need.
func qrCode(uri string) (*image.Gray, error) {
	if key, err := otp.NewKeyFromURL(uri); err == nil && strings.HasPrefix(uri, "otpauth://") {
		// Image scales to the size asked for, and refuses one that is too small.
		for size := qrSmallest; size <= qrLargest; size += qrStep {
			if modules, err := key.Image(size, size); err == nil {
				code := image.NewGray(image.Rect(0, 0, size+2*qrMargin, size+2*qrMargin))
				draw.Draw(code, code.Rect, image.White, image.Point{}, draw.Src)
				draw.Draw(code, code.Rect.Inset(qrMargin), modules, image.Point{}, draw.Src)
				return code, nil
			}
		}
	}
	return nil, errors.New("the server's answer has no usable otpauth URI")
}

func saveQR(code *image.Gray, path string) error {
	large := image.NewGray(image.Rectangle{Max: code.Rect.Max.Mul(pixelsPerModule)})
	for y := range large.Rect.Dy() {
		for x := range large.Rect.Dx() {
			large.SetGray(x, y, code.GrayAt(x/pixelsPerModule, y/pixelsPerModule))
		}
	}
	var data bytes.Buffer
	if err := png.Encode(&data, large); err != nil {
		return err
	}
	return savefile.Write(path, data.Bytes())
}

// drawQR puts two rows of modules in each line, with ink for the light ones.
func drawQR(code *image.Gray) string {
	begin, end := "\x1b[97;40m", "\x1b[0m" // white on black, whatever the theme
	if runtime.GOOS == "windows" {
		begin, end = "", "" // older consoles would print them, and are dark anyway
	}
	ink := func(c color.Gray) int { return int(c.Y >> 7) }
	blocks := []rune(" ▄▀█")
	var lines []string
	for y := 0; y < code.Rect.Dy(); y += 2 {
		line := make([]rune, code.Rect.Dx())
		for x := range line {
			line[x] = blocks[2*ink(code.GrayAt(x, y))+ink(code.GrayAt(x, y+1))]
		}
		lines = append(lines, begin+string(line)+end)
	}
	return strings.Join(lines, "\n")
}
