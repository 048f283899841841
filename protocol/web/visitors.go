package web

import (
	"encoding/json"
	"net/netip"
	"time"

	"github.com/xbroker/xbroker/broker"
)

// savedSession is a cookie session on its way from one leader of a cluster to the next.
// It has only the hash of the cookie.
type savedSession struct {
	Secret  sha256Sum
	Number  int64
	Origin  netip.Addr
	Started time.Time
	Idle    time.Duration
}

// Visitors returns the cookie sessions, for [broker.Broker.HandOver].
func (h *Handler) Visitors() (visitors []broker.Visitor) {
	all := h.sessions
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, s := range all.bySecret {
		saved := savedSession{s.secret, s.number, s.origin, s.started, s.life.Idle()}
		state, _ := json.Marshal(saved) // these values never fail
		visitors = append(visitors, broker.Visitor{State: state, Pass: s.pass})
	}
	return visitors
}

// adopt goes on with the sessions of the previous leader.
func (all *sessions) adopt(visitors []broker.Visitor) {
	for _, v := range visitors {
		if err := all.adoptOne(v); err != nil {
			all.broker.Logger().Warn("a cookie session of the previous leader cannot be read", "error", err)
			if v.Pass != nil {
				v.Pass.Revoke(broker.PassRevoked)
			}
		}
	}
}

func (all *sessions) adoptOne(v broker.Visitor) error {
	var saved savedSession
	if err := json.Unmarshal(v.State, &saved); err != nil {
		return err
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	all.opened = max(all.opened, saved.Number)
	s := &session{
		secret: saved.Secret, number: saved.Number, origin: saved.Origin, started: saved.Started, pass: v.Pass,
	}
	all.list(s, saved.Idle)
	return nil
}
