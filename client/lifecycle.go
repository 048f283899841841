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
		beating.Go(func() { s.beat(s.life, s.refreshInterval) })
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
	if len(addresses) == 1 {
		return addresses, s.loginAt(s.life, addresses[0])
	}
	to, err := s.loginAnywhere(addresses)
	if err != nil {
		return nil, err
	}
	i := slices.Index(addresses, to)
	addresses = slices.Concat(addresses[i:], addresses[:i])
	return slices.DeleteFunc(addresses, func(other address) bool { return other.isSocket != to.isSocket }), nil
}

// loginStagger is the head start of each URL over the next, at the first login.
const loginStagger = time.Second

// loginAnywhere logs in at the first address that answers, so that a silent one is not waited for.
func (s *Session) loginAnywhere(addresses []address) (address, error) {
	scout := s.newScout(loginStagger, s.config.silence())
	defer scout.recall()
	var failures []error
	for scout.send(addresses); scout.isOut(); {
		select {
		case <-scout.due:
			scout.startNext()
		case found := <-scout.findings:
			err := found.err
			if err == nil {
				err = s.loginUnlessSilent(found.at)
			}
			if err == nil {
				return found.at, nil
			}
			if errors.Is(err, errFellSilent) { // it gets another turn, after the others
				scout.note(found)
				scout.send([]address{found.at})
				continue
			}
			failures = append(failures, err)
			if isRefusal(err) {
				return address{}, errors.Join(failures...)
			}
			scout.note(found)
		}
	}
	return address{}, errors.Join(failures...)
}

// loginSilence is how long a broker may leave a ping unanswered during the first login, when its lease is not known yet.
const loginSilence = 3 * time.Second

var errFellSilent = errors.New("the broker has fallen silent during the login")

// loginUnlessSilent waits for a slow login only while the broker answers pings.
func (s *Session) loginUnlessSilent(to address) error {
	ctx, cancel := context.WithCancelCause(s.life)
	var watching sync.WaitGroup
	watching.Go(func() { cancel(s.awaitSilence(ctx, to)) })
	err := s.loginAt(ctx, to)
	cancel(nil)
	watching.Wait()
	if err != nil && errors.Is(context.Cause(ctx), errFellSilent) {
		return errFellSilent
	}
	return err
}

// awaitSilence returns nil if ctx ends first.
func (s *Session) awaitSilence(ctx context.Context, to address) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(loginStagger):
		}
		probing, cancel := context.WithTimeoutCause(ctx, loginSilence, errFellSilent)
		_ = s.probe(probing, to) // the login meets any other failure by itself
		cancel()
		if errors.Is(context.Cause(probing), errFellSilent) {
			return errFellSilent
		}
	}
}

func (s *Session) loginAt(ctx context.Context, to address) error {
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
	return s.enter(ctx, to, login)
}

// connect sends one login over a new transport, which becomes the session's if that succeeds.
func (s *Session) connect(ctx context.Context, to address, login qos.Connect) error {
	if login.Callback != nil {
		login.Callback = new(*login.Callback) // the transport changes it
	}
	t := s.newTransport(to)
	ctx, cancel := context.WithTimeout(ctx, s.config.silence())
	defer cancel()
	granted, err := t.connect(ctx, to, login)
	if err != nil {
		t.close()
		return err
	}
	s.transport, s.granted = t, granted
	return nil
}

func (s *Session) newTransport(to address) transport {
	if to.isSocket {
		return newSocketTransport(s)
	}
	return newRPCTransport(s)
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
		err = s.comeBack(addresses, timeout, err)
		if err != nil && s.isLoggedOut(err) {
			return ErrClosed
		}
		if err != nil {
			return err
		}
	}
}

// isLoggedOut reports whether a reconnection has failed because only the answer to the logout was lost.
func (s *Session) isLoggedOut(err error) bool {
	text := err.Error()
	isUnknown := s.Lease() > 0 && strings.Contains(text, sessionUnknown)
	return s.closing.Load() && (isUnknown || strings.Contains(text, "(logout)"))
}

// comeBack takes the session from a broken connection to the next, and tells the listeners.
func (s *Session) comeBack(addresses []address, timeout time.Duration, cause error) error {
	s.locks.interrupted()
	s.status.set(Disconnected, cause)
	reconnect := s.reconnect
	if s.Lease() > 0 {
		reconnect = s.failOver
	} else if s.granted.Replicated {
		letGo := time.AfterFunc(clusterLockGrace, s.locks.abandon)
		defer letGo.Stop()
	}
	restarted, err := reconnect(addresses, timeout, cause)
	if err != nil {
		return err
	}
	if s.Lease() > 0 {
		s.locks.reconfirm()
	}
	switch {
	case !restarted || errors.Is(cause, qos.ErrHandOver):
		s.status.set(Reconnected, nil)
	case s.granted.Replicated:
		s.status.set(Reconnected, ErrFailedOver)
	default:
		s.status.set(Reconnected, ErrRestarted)
	}
	return nil
}

// strategy returns the program's own, or else the one that suits the broker.
func (s *Session) strategy() Strategy {
	switch {
	case s.config.strategy != nil:
		return s.config.strategy
	case s.Lease() > 0:
		return Eager()
	default:
		return Every(5 * time.Second)
	}
}

// reconnect moves the address that works to the front. Only a refusal by the
// broker or cluster that had the session is final.
func (s *Session) reconnect(addresses []address, timeout time.Duration, cause error) (restarted bool, err error) {
	ctx, cancel := context.WithTimeout(s.life, timeout)
	defer cancel()
	for attempt := 0; ; attempt++ {
		wait, goOn := s.strategy()(attempt)
		if !goOn {
			return false, givenUpError(cause)
		}
		if attempt == 0 {
			wait = min(wait, timeout/2)
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return false, timeoutError(timeout, cause)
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
				return false, refusedError(err)
			case i == 0 && ctx.Err() == nil:
				cause = err
			}
		}
	}
}

const sessionUnknown = "the broker does not have the session any more"

var errSessionUnknown = qos.ErrSessionLost.Errorf(sessionUnknown)

func givenUpError(cause error) error {
	return qos.ErrSessionLost.Errorf("the reconnection strategy has given up: %v", cause)
}

func timeoutError(timeout time.Duration, cause error) error {
	return qos.ErrSessionLost.Errorf("there was no connection within the reconnection timeout of %v: %v", timeout, cause)
}

func refusedError(refusal error) error {
	return qos.ErrSessionLost.Errorf("%s", qos.AsError(refusal, qos.ErrSessionLost).Message)
}
