package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/otjwt/otjwt/core"
)

// terminal is a run of the command on a real pseudo-terminal.
type terminal struct {
	t        *testing.T
	cmd      *exec.Cmd
	keyboard *os.File
	tty      *os.File
	before   unix.Termios
	screen   string
}

func onTerminal(d *device, args ...string) *terminal {
	t := d.t
	t.Helper()
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	must(t, err)
	p := &terminal{t: t, cmd: d.command(args...), keyboard: os.NewFile(uintptr(fd), "ptmx")}
	t.Cleanup(func() { _ = p.keyboard.Close() })
	must(t, p.keyboard.SetDeadline(time.Now().Add(time.Minute)))
	must(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	must(t, err)
	p.tty, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	p.before = p.mode()
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = p.tty, p.tty, p.tty
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	must(t, p.cmd.Start())
	return p
}

func (p *terminal) mode() unix.Termios {
	p.t.Helper()
	mode, err := unix.IoctlGetTermios(int(p.tty.Fd()), unix.TCGETS)
	must(p.t, err)
	return *mode
}

func (p *terminal) answer(prompt, keys string) {
	p.t.Helper()
	for buffer := make([]byte, 4096); !strings.Contains(p.screen, prompt); {
		n, err := p.keyboard.Read(buffer)
		if p.screen += string(buffer[:n]); err != nil {
			p.t.Fatalf("waiting for %q: %v; the screen has %q", prompt, err, p.screen)
		}
	}
	_, err := p.keyboard.WriteString(keys)
	must(p.t, err)
}

// finish demands an exit code, a restored terminal and no password on it.
func (p *terminal) finish(code int) string {
	p.t.Helper()
	rest := make(chan []byte, 1)
	go func() {
		data, _ := io.ReadAll(p.keyboard) // it ends in an error once tty is closed
		rest <- data
	}()
	_ = p.cmd.Wait()
	if p.mode() != p.before {
		p.t.Error("the terminal was not restored")
	}
	must(p.t, p.tty.Close())
	p.screen += string(<-rest)
	if got := p.cmd.ProcessState.ExitCode(); got != code {
		p.t.Fatalf("exit code %d, want %d; the screen has %q", got, code, p.screen)
	}
	lacks(p.t, p.screen, "horse")
	return p.screen
}

func TestRegisterOnATerminal(t *testing.T) {
	d := newDevice(t, startAPI(t, core.Config{}).URL)
	p := onTerminal(d, "register", d.origin, "--username", "demo")
	p.answer("Password: ", password+"\r")
	p.answer("again: ", password+"x\r")
	contains(t, p.finish(exitUsage), "differ")

	p = onTerminal(d, "register", d.origin, "--username", "demo")
	p.answer("Password: ", password+" é🔑x\x7f\r")
	p.answer("again: ", password+" é🔑\r")
	screen := p.finish(0)
	d.run(0, password+" é🔑", "login", d.origin)

	code, err := qrCode(regexp.MustCompile(`otpauth://\S+`).FindString(screen))
	must(t, err)
	lines := regexp.MustCompile("40m(.*)\x1b").FindAllStringSubmatch(screen, -1)
	if len(lines) != (code.Rect.Dy()+1)/2 {
		t.Fatalf("no whole QR code in %q", screen)
	}
	for y := range code.Rect.Dy() {
		for x, block := range []rune(lines[y/2][1]) {
			if light := block == '█' || block == []rune("▀▄")[y%2]; light != (code.GrayAt(x, y).Y > 0) {
				t.Fatalf("module %d,%d is drawn wrong", x, y)
			}
		}
	}
}

func TestInterruptedPromptRestoresTheTerminal(t *testing.T) {
	d := registered(t, startAPI(t, core.Config{}).URL)
	p := onTerminal(d, "login", d.origin)
	p.answer("Password: ", password+"\x03")
	p.finish(exitCancelled)

	for _, signal := range []os.Signal{syscall.SIGINT, syscall.SIGTERM} {
		p = onTerminal(d, "login", d.origin)
		p.answer("Password: ", password)
		d.me(0) // a prompt holds no lock
		must(t, p.cmd.Process.Signal(signal))
		p.finish(exitCancelled)
	}
}

func TestPromptedPasswordIsNotTriedOnTheNextUser(t *testing.T) {
	d := registered(t, startAPI(t, core.Config{}).URL)
	p := onTerminal(d, "login", d.origin)
	p.answer("Password: ", password)
	d.changeUser()
	next := d.token()
	p.answer("Password: ", "\r")
	contains(t, p.finish(exitLoginNeeded), "key has changed")
	if d.token() != next {
		t.Error("the next user's session was replaced")
	}
}

func TestPromptOutlastsChangeOfOldKey(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	a.advance(31 * 24 * time.Hour)
	p := onTerminal(d, "login", d.origin)
	p.answer("Password: ", password)
	d.run(0, password, "login", d.origin)
	p.answer("Password: ", "\r")
	p.finish(0)
}

func TestPromptedCallIsNotMadeAfterLogout(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	p := onTerminal(d, "keys", "revoke", d.origin, d.token().KeyID)
	p.answer("Password: ", password)
	a.refuse("/auth/logout", http.StatusBadGateway, "") // so the session stays open on the server
	d.run(0, "", "logout", "--force", d.origin)
	p.answer("Password: ", "\r")
	p.finish(exitLoginNeeded)
	d.run(0, password, "login", d.origin)
}
