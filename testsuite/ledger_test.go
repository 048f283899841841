package testsuite

import (
	"maps"
	"slices"
	"strconv"
	"sync"
	"testing"
)

// fate is what has become of a message for one receiver.
type fate string

const (
	lost      fate = "lost"
	delivered fate = "delivered"
	waiting   fate = "waiting"
	dead      fate = "dead"
)

// debt is a numbered message and one of its receivers.
type debt struct {
	receiver string
	number   int
}

// ledger compares what a broker has acknowledged with what has become of it.
type ledger struct {
	mu    sync.Mutex
	owed  []debt
	fates map[debt]fate
}

func (l *ledger) owe(receiver string, numbers []int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, number := range numbers {
		l.owed = append(l.owed, debt{receiver, number})
	}
}

// settle keeps the first fate. A crash may bring a delivered message back.
func (l *ledger) settle(receiver string, content []byte, f fate) {
	l.mu.Lock()
	defer l.mu.Unlock()
	d := debt{receiver, must(strconv.Atoi(string(content)))}
	if _, isSettled := l.fates[d]; !isSettled {
		l.fates[d] = f
	}
}

// balance fails the test for whatever is lost. It returns the numbers by receiver and fate.
func (l *ledger) balance(t testing.TB) map[string]map[fate][]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	accounts := make(map[string]map[fate][]int)
	for _, d := range l.owed {
		f, isSettled := l.fates[d]
		if !isSettled {
			f = lost
		}
		if accounts[d.receiver] == nil {
			accounts[d.receiver] = make(map[fate][]int)
		}
		accounts[d.receiver][f] = append(accounts[d.receiver][f], d.number)
	}
	for _, receiver := range slices.Sorted(maps.Keys(accounts)) {
		a := accounts[receiver]
		t.Logf("%-9s %5d delivered, %5d waiting, %5d dead", receiver, len(a[delivered]), len(a[waiting]), len(a[dead]))
		if len(a[lost]) > 0 {
			t.Errorf("%s has lost %d messages, first number %d", receiver, len(a[lost]), a[lost][0])
		}
	}
	return accounts
}
