package once_test

import (
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/once"
	"github.com/xbroker/xbroker/broker/internal/policy"
	"github.com/xbroker/xbroker/broker/internal/work"
)

func newLedger(p *enginetest.Parts) *once.Ledger {
	return once.New(once.Config{Store: p.Store, Clock: p.Clock, Window: time.Minute})
}

// counter is a change whose result tells how often it has been made.
type counter struct {
	*enginetest.Parts
	made int
}

func (c *counter) send(ledger *once.Ledger, instance string, sending once.Sending) int {
	return enginetest.Must(work.Result(c.Work, func(w *work.Unit) (int, error) {
		return once.Change(w, ledger.Begin(1, instance, sending), func() (int, error) {
			c.made++
			w.NeedCommit()
			return c.made, nil
		})
	}))
}

func TestARepeatGetsTheFirstResultAtThisLeaderAndAtTheNext(t *testing.T) {
	enginetest.Run(t, policy.Replicated, func(p *enginetest.Parts) {
		c := counter{Parts: p}
		ledger := newLedger(p)
		repeat := once.Sending{ID: "7", IsRepeat: true}
		p.Equal(c.send(ledger, "first", once.Sending{ID: "7"}), 1)
		p.Equal(c.send(ledger, "first", repeat), 1)
		p.Equal(c.send(newLedger(p), "first", repeat), 1)
		p.Equal(c.send(ledger, "second", repeat), 2)
	})
}

func TestACallWithoutANameOrALedgerAlwaysTakesEffect(t *testing.T) {
	enginetest.Run(t, policy.Replicated, func(p *enginetest.Parts) {
		c := counter{Parts: p}
		ledger := newLedger(p)
		for range 2 {
			c.send(ledger, "", once.Sending{IsRepeat: true})
			c.send(nil, "", once.Sending{ID: "7", IsRepeat: true})
		}
		p.Equal(c.made, 4)
	})
}
