package bell

import (
	"encoding/binary"
	"errors"
	"os"
	"syscall"
	"time"
	"unsafe"
)

// signal is an eventfd(2) that Go's poller watches. It is never read, which halves
// the system calls; its counter lasts for 2⁶⁴ sends.
type signal struct {
	fd     int
	file   *os.File
	poller syscall.RawConn
}

func newSignal() (*signal, error) {
	fd, _, errno := syscall.RawSyscall(syscall.SYS_EVENTFD2, 0, syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	if errno != 0 {
		return nil, errno
	}
	file := os.NewFile(fd, "bell")
	poller, err := file.SyscallConn()
	s := &signal{int(fd), file, poller}
	// Only a file that the poller has accepted takes a deadline.
	if err := errors.Join(err, file.SetDeadline(time.Time{}), s.checkEverySendIsHeard()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return s, nil
}

// checkEverySendIsHeard polls s as Go does. Linux reports each write to an eventfd, but
// does not promise to, and a system that imitates it may report only the first.
func (s *signal) checkEverySendIsHeard() error {
	const edgeTriggered = 1 << 31 // syscall.EPOLLET is negative on some platforms
	epoll, err := syscall.EpollCreate1(syscall.EPOLL_CLOEXEC)
	if err != nil {
		return err
	}
	defer func() { _ = syscall.Close(epoll) }()
	event := syscall.EpollEvent{Events: syscall.EPOLLIN | edgeTriggered}
	if err := syscall.EpollCtl(epoll, syscall.EPOLL_CTL_ADD, s.fd, &event); err != nil {
		return err
	}
	for range 2 {
		s.send()
		// Not syscall.EpollWait: a seccomp filter may allow only the call that the runtime makes.
		heard, _, _ := syscall.RawSyscall6(syscall.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&event)), 1, 0, 0, 0)
		if heard != 1 {
			return errors.ErrUnsupported
		}
	}
	return nil
}

func (s *signal) send() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _ = syscall.Write(s.fd, one[:]) // only a full counter refuses
}

// interrupt is like send, but does not go through the poller.
func (s *signal) interrupt() { _ = s.file.SetReadDeadline(time.Unix(1, 0)) }

// await asks done at once and after each send or interrupt, until it is true.
func (s *signal) await(done func() bool) error {
	for {
		err := s.poller.Read(func(uintptr) bool { return done() })
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		if err := s.file.SetReadDeadline(time.Time{}); err != nil {
			return err
		}
	}
}
