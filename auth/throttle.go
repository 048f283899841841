package auth

import (
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/xbroker/xbroker/qos"
)

const (
	throttleWindow = time.Minute
	// An address as a whole may fail addressFactor times as often as one user from it.
	addressFactor = 10
	// maxSuspects bounds the memory of a window. Beyond it only known suspects are counted.
	maxSuspects = 100_000
)

// throttle counts wrong passwords in windows of a minute. It goes by address
// and user, so that one careless client locks out neither its neighbours nor its user's other machines.
type throttle struct {
	limit int

	mu       sync.Mutex
	began    time.Time
	failures map[suspect]int
}

// suspect is what failures are counted for: a user at an address or, with an empty user, the whole address.
type suspect struct {
	network netip.Prefix
	user    string
}

func suspectsOf(attempt Attempt) (user, address suspect) {
	network, _ := attempt.Origin.Prefix(min(attempt.Origin.BitLen(), 64)) // one IPv6 host has a whole /64
	return suspect{network, attempt.User}, suspect{network: network}
}

// check returns an error if the attempt's user or address has failed too often in this window.
func (t *throttle) check(attempt Attempt) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.failures) == 0 || attempt.User == "" {
		return nil
	}
	if time.Since(t.began) >= throttleWindow {
		t.failures = nil
	}
	user, address := suspectsOf(attempt)
	if t.failures[user] >= t.limit || t.failures[address] >= addressFactor*t.limit {
		return qos.ErrAccessDenied.Errorf(
			"too many logins from this address have failed (limits.failedLogins); try again in a minute")
	}
	return nil
}

// deny counts a failed attempt and returns the error for it.
func (t *throttle) deny(attempt Attempt) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.failures == nil {
		t.began = time.Now()
		t.failures = make(map[suspect]int)
	}
	// An anonymous attempt has guessed no password.
	if t.limit > 0 && attempt.User != "" {
		user, address := suspectsOf(attempt)
		user.user = strings.Clone(user.user) // so that the map does not keep a whole request alive
		t.count(user)
		t.count(address)
	}
	return qos.ErrAccessDenied.Errorf("the user %.80q is unknown or the password is wrong", attempt.User)
}

func (t *throttle) count(s suspect) {
	if len(t.failures) < maxSuspects || t.failures[s] > 0 {
		t.failures[s]++
	}
}
