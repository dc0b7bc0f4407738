package testenv

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// A test binary that is killed runs no clean-up, and its servers may be paused.
func TestServersDieWithTheTestBinary(t *testing.T) {
	const role = "TESTENV_DOOMED"
	if os.Getenv(role) != "" {
		redis, postgres := StartRedis(t), StartPostgreSQL(t)
		redis.Pause()
		postgres.Pause()
		fmt.Println(redis.Addr, postgres.Addr, "paused")
		<-redis.exited
		return
	}
	Require(t, "redis-server")
	Require(t, "postgres")
	leftovers, err := os.MkdirTemp("", "otjwt-doomed-")
	must(t, err)
	t.Cleanup(func() {
		Eventually(t, "the files are gone", func() bool { return os.RemoveAll(leftovers) == nil })
	})
	must(t, os.Chmod(leftovers, 0o711))
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), role+"=1", "TMPDIR="+leftovers)
	binary := Start(t, cmd)
	binary.WaitForOutput("paused")
	binary.Kill()

	for _, addr := range strings.Fields(binary.Output())[:2] {
		Eventually(t, addr+" is free again", func() bool {
			listener, err := net.Listen("tcp", addr)
			return err == nil && listener.Close() == nil
		})
	}
}
