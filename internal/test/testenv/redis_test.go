package testenv

import "testing"

// The tests of failovers prove nothing unless the replica really is behind.
func TestFailoverPromotesAReplicaThatLags(t *testing.T) {
	s := StartSentinel(t)
	s.Primary.Do("SET", "key", "old")
	s.Replica.CatchUp(s.Primary)
	s.Replica.Lag(s.Primary)
	s.Primary.Do("SET", "key", "new")
	s.Failover()
	if role, value := s.Primary.Info("role"), s.Primary.Do("GET", "key"); role != "master" || value != "old" {
		t.Errorf("the new primary has role %q and value %q, want master and old", role, value)
	}
}

func TestRestartLoadsTheLastSnapshot(t *testing.T) {
	r := StartRedis(t)
	r.Do("SET", "key", "saved")
	r.Do("SAVE")
	r.Do("SET", "key", "unsaved")
	if code := r.Stop(); code != 0 {
		t.Errorf("exit code %d", code)
	}
	r.Restart()
	if value := r.Do("GET", "key"); value != "saved" {
		t.Errorf("got %q, want saved", value)
	}
}
