package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// run owns the session's connections and its heartbeat.
func (s *Session) run() {
	var beating sync.WaitGroup
	addresses, err := s.login()
	if err == nil {
		s.status.set(Connected, nil)
		beating.Go(s.beat)
		err = s.stayConnected(addresses)
	}
	s.end(err)
	beating.Wait()
	if s.transport != nil {
		s.transport.close()
	}
	if err = s.Err(); errors.Is(err, ErrClosed) {
		s.status.set(Closed, nil)
	} else {
		s.status.set(Failed, err)
	}
	close(s.stopped)
}

// login tries each URL once. It returns those of the same protocol as the one
// that worked, with that one first.
func (s *Session) login() ([]address, error) {
	addresses := make([]address, len(s.config.urls))
	for i, url := range s.config.urls {
		var err error
		if addresses[i], err = parseAddress(url); err != nil {
			return nil, err
		}
	}
	var failures []error
	for i, to := range addresses {
		err := s.loginAt(to)
		if err == nil {
			addresses = slices.Concat(addresses[i:], addresses[:i])
			return slices.DeleteFunc(addresses, func(other address) bool { return other.isSocket != to.isSocket }), nil
		}
		if failures = append(failures, err); isRefusal(err) {
			break
		}
	}
	return nil, errors.Join(failures...)
}

func (s *Session) loginAt(to address) error {
	login := s.config.login
	login.Properties = s.loginProperties()
	if login.Credentials = cmp.Or(login.Credentials, to.credentials); login.Credentials != nil && s.config.sessionID != 0 {
		login.Name = qos.SessionName{Login: login.Credentials.User, ID: s.config.sessionID}
	}
	if login.Callback != nil && login.Persistent {
		login.Callback = new(*login.Callback)
		login.Callback.Retries = -1
	}
	isNamed := login.Name.Login != "" && login.Name.ID > 0
	if s.config.isPermanent && !isNamed {
		return qos.ErrIllegalArgument.Errorf("a permanent session needs a user and a positive id")
	}
	return s.enter(to, login)
}

// connect sends one login over a new transport, which becomes the session's if that succeeds.
func (s *Session) connect(to address, login qos.Connect) error {
	if login.Callback != nil {
		login.Callback = new(*login.Callback) // the transport changes it
	}
	t := transport(newRPCTransport(s))
	if to.isSocket {
		t = newSocketTransport(s)
	}
	ctx, cancel := context.WithTimeout(s.life, s.config.silence())
	defer cancel()
	granted, err := t.connect(ctx, to, login)
	if err != nil {
		t.close()
		return err
	}
	s.transport, s.granted = t, granted
	return nil
}

func (s *Session) loginProperties(more ...qos.Property) qos.Properties {
	return slices.Concat(s.config.login.Properties, qos.Properties{qos.StringProperty(qos.ClientRunProperty, s.runID)}, more)
}

// resumption returns a login that gets the session as this client has left it, and never another.
func (s *Session) resumption(granted qos.Connected) qos.Connect {
	login := granted.Connect
	if login.Properties = s.loginProperties(qos.StringProperty(qos.ResumeProperty, "true")); login.Callback != nil {
		login.Callback = new(*login.Callback)
	}
	return login
}

// isRefusal reports whether the broker has answered, and would say the same again.
func isRefusal(err error) bool {
	_, answered := errors.AsType[*qos.Error](err)
	return answered && (errors.Is(err, qos.ErrSessionLost) || errors.Is(err, qos.ErrUser) || errors.Is(err, qos.ErrMalformed))
}

// stayConnected returns why the session is over.
func (s *Session) stayConnected(addresses []address) error {
	timeout := s.config.reconnectionTimeout
	if recovery := s.granted.Recovery; recovery != nil && !s.granted.IsStored() {
		timeout = min(timeout, recovery.Timeout)
	} else if recovery == nil && addresses[0].isSocket {
		timeout = 0
	}
	for {
		err := s.transport.serve(s.life)
		if s.leaving.Load() {
			return ErrClosed
		}
		// A login that the client has given up on may arrive late, and take the session from this connection.
		mayLogInAgain := errors.Is(err, qos.ErrAccessDenied) && s.granted.IsStored()
		if s.closing.Load() && errors.Is(err, qos.ErrSessionLost) {
			return ErrClosed
		} else if s.Err() != nil || isRefusal(err) && !mayLogInAgain || timeout <= 0 {
			return err
		}
		s.locks.interrupted()
		s.status.set(Disconnected, err)
		letGo := time.AfterFunc(clusterLockGrace, func() {
			if s.granted.Replicated {
				s.locks.abandon()
			}
		})
		restarted, err := s.reconnect(addresses, timeout, err)
		letGo.Stop()
		switch {
		case err != nil && s.closing.Load() && strings.Contains(err.Error(), "(logout)"):
			return ErrClosed // only the answer to the logout was lost
		case err != nil:
			return err
		case restarted && s.granted.Replicated:
			s.status.set(Reconnected, ErrFailedOver)
		case restarted:
			s.status.set(Reconnected, ErrRestarted)
		default:
			s.status.set(Reconnected, nil)
		}
	}
}

// reconnect moves the address that works to the front. Only a refusal by the
// broker or cluster that had the session is final.
func (s *Session) reconnect(addresses []address, timeout time.Duration, cause error) (restarted bool, err error) {
	ctx, cancel := context.WithTimeout(s.life, timeout)
	defer cancel()
	for attempt := 0; ; attempt++ {
		wait, goOn := s.config.strategy(attempt)
		if !goOn {
			return false, qos.ErrSessionLost.Errorf("the reconnection strategy has given up: %v", cause)
		}
		if attempt == 0 {
			wait = min(wait, timeout/2)
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return false, qos.ErrSessionLost.Errorf("there was no connection within the reconnection timeout of %v: %v", timeout, cause)
		}
		for i, to := range addresses {
			try, cancel := context.WithTimeout(ctx, s.config.silence())
			restarted, err = s.transport.reconnect(try, to)
			cancel()
			switch {
			case err == nil:
				addresses[0], addresses[i] = to, addresses[0]
				return restarted, nil
			case (i == 0 || s.granted.Replicated) && isRefusal(err):
				return false, qos.ErrSessionLost.Errorf("%s", qos.AsError(err, qos.ErrSessionLost).Message)
			case i == 0 && ctx.Err() == nil:
				cause = err
			}
		}
	}
}

// beat refreshes the session, which updates alone do not, and keeps the
// connection from falling silent.
func (s *Session) beat() {
	interval := s.config.heartbeat
	if timeout := s.granted.Timeout; timeout > 0 {
		interval = min(interval, timeout/3)
	}
	for tick := time.Tick(interval); ; {
		select {
		case <-tick:
			_ = s.refresh(s.life) // a broken connection shows where it is read
		case <-s.life.Done():
			return
		}
	}
}
