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
	// addressFactor is how many users' worth of failures one address may have.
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

// suspect has no user for all who come from the network.
type suspect struct {
	network netip.Prefix
	user    string
}

func suspectsOf(attempt Attempt) (user, address suspect) {
	network, _ := attempt.Origin.Prefix(min(attempt.Origin.BitLen(), 64)) // one IPv6 host has a whole /64
	return suspect{network, attempt.User}, suspect{network: network}
}

func (t *throttle) check(attempt Attempt) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.failures) == 0 || attempt.User == "" {
		return nil
	} else if time.Since(t.began) >= throttleWindow {
		t.failures = nil
	}
	if user, address := suspectsOf(attempt); t.failures[user] >= t.limit || t.failures[address] >= addressFactor*t.limit {
		return qos.ErrAccessDenied.Errorf("too many logins from this address have failed (limits.failedLogins); try again in a minute")
	}
	return nil
}

// deny counts a failure, unless it is anonymous and so has guessed no password, and returns its error.
func (t *throttle) deny(attempt Attempt) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.failures == nil {
		t.began, t.failures = time.Now(), make(map[suspect]int)
	}
	user, address := suspectsOf(attempt)
	user.user = strings.Clone(user.user) // which may be part of a whole request
	for _, s := range []suspect{user, address} {
		if t.limit > 0 && attempt.User != "" && (len(t.failures) < maxSuspects || t.failures[s] > 0) {
			t.failures[s]++
		}
	}
	return qos.ErrAccessDenied.Errorf("the user %.80q is unknown or the password is wrong", attempt.User)
}
