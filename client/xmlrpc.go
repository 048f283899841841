package client

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

const (
	// handlerTimeout is how long the broker waits for a batch to be handled.
	handlerTimeout  = 10 * time.Minute
	idleConnections = 64
)

// rpcTransport speaks XML-RPC, and fetches updates by long polling.
type rpcTransport struct {
	session   *Session
	http      *http.Transport
	present   atomic.Pointer[rpcLogin]
	lastHeard atomic.Pointer[time.Time]
	// lastID numbers the calls in a cluster.
	lastID atomic.Int64
}

type rpcLogin struct {
	to      address
	granted qos.Connected
	route   rpcRoute
	// ctx ends, by interrupt, when the session should log in again.
	ctx       context.Context
	interrupt context.CancelCauseFunc
}

func newRPCTransport(s *Session) *rpcTransport {
	return &rpcTransport{session: s, http: &http.Transport{
		Proxy: http.ProxyFromEnvironment, TLSClientConfig: s.config.tls, MaxIdleConnsPerHost: idleConnections, IdleConnTimeout: time.Minute,
	}}
}

func (t *rpcTransport) post(ctx context.Context, to address, method string, args ...any) (any, error) {
	return t.postWith(ctx, to, nil, method, args)
}

func (t *rpcTransport) postWith(
	ctx context.Context, to address, header http.Header, method string, args []any,
) (any, error) {
	endpoint := rpcwire.Endpoint{Transport: t.http, URL: to.url.String(), MaxBytes: math.MaxInt32, Header: header}
	result, err := endpoint.Call(ctx, method, args...)
	if fault, isFault := errors.AsType[*rpcwire.Fault](err); isFault {
		return nil, qos.ParseException(fault.Text, qos.ErrInternal)
	} else if err != nil {
		return nil, to.unreachable(err)
	}
	return result, nil
}

func (t *rpcTransport) ping(ctx context.Context, to address) error {
	_, err := t.post(ctx, to, "authenticate.ping", "")
	return unlessFromBroker(err)
}

func (t *rpcTransport) connect(ctx context.Context, to address, login qos.Connect) (qos.Connected, error) {
	if c, config := login.Callback, &t.session.config; c != nil {
		c.Type, c.Address, c.PingInterval, c.Delay = qos.CallbackXMLRPC, "http://localhost/tunneled", config.silence(), time.Second
		c.SessionID, c.Oneway = t.session.runID, false
		c.Attributes = append(qos.Properties{qos.LongProperty("updateAckTimeout", handlerTimeout.Milliseconds())}, c.Attributes...)
		if c.Retries == 0 {
			c.Retries = int64(math.Ceil(config.reconnectionTimeout.Seconds()))
		}
	}
	result, err := t.post(ctx, to, "authenticate.connectSingleChannel", login.Secret, login.XML())
	if err != nil {
		return qos.Connected{}, err
	}
	answer, _ := result.(string)
	granted, err := reader.Connected(answer)
	if err != nil {
		return qos.Connected{}, err
	}
	fresh := &rpcLogin{to: to, granted: granted, route: t.routeTo(to)}
	fresh.ctx, fresh.interrupt = context.WithCancelCause(t.session.life)
	t.session.lease.Store(int64(granted.Lease))
	t.hear()
	t.present.Store(fresh)
	return granted, nil
}

func (t *rpcTransport) reconnect(ctx context.Context, to address) (restarted bool, err error) {
	last := t.present.Load()
	before := last.granted
	granted, err := t.connect(ctx, to, t.session.resumption(before))
	if errors.Is(err, qos.ErrAccessDenied) && before.Lease > 0 {
		err = errSessionUnknown
	} else if errors.Is(err, qos.ErrAccessDenied) {
		err = qos.ErrSessionLost.Errorf("the session has ended, or the broker has restarted")
	}
	return granted.Instance != before.Instance || granted.Replicated && to.url.Host != last.to.url.Host, err
}

func (t *rpcTransport) serve(ctx context.Context) error {
	login := t.present.Load()
	defer context.AfterFunc(ctx, func() { login.interrupt(ctx.Err()) })()
	var watching sync.WaitGroup
	defer watching.Wait()
	if t.failsOver(login) {
		watching.Go(func() { t.watchSilence(login.ctx, login) })
	}
	login.interrupt(t.pollAll(login.ctx, login))
	return context.Cause(login.ctx)
}

// pollAll fetches updates until that fails.
func (t *rpcTransport) pollAll(ctx context.Context, login *rpcLogin) error {
	if login.granted.Callback == nil {
		<-ctx.Done()
		return ctx.Err()
	}
	for {
		err := t.poll(ctx, login)
		// The broker gives this answer for a stored session too, after a restart.
		hasNoChannel := errors.Is(err, qos.ErrCallbackUnavailable)
		isClosing := t.session.closing.Load()
		switch {
		case hasNoChannel && isClosing && t.failsOver(login): // the last calls work at a new leader too
			<-ctx.Done()
			return ctx.Err()
		case hasNoChannel && (isClosing || !login.granted.IsStored()):
			return qos.ErrSessionLost.Errorf("the session has ended, or the broker is stopping")
		case err != nil:
			return err
		}
	}
}

// poll fetches, handles and acknowledges one batch, if one comes.
func (t *rpcTransport) poll(ctx context.Context, login *rpcLogin) error {
	config, secret := &t.session.config, login.granted.Secret
	post := func(method string, args ...any) (any, error) {
		ctx, cancel := context.WithTimeout(ctx, config.silence())
		defer cancel()
		return t.post(ctx, login.to, method, append(args, t.session.runID)...)
	}
	result, err := post("xmlBlaster.updateRequest", secret, strconv.FormatInt(config.heartbeat.Milliseconds(), 10), "false")
	parts, _ := result.([]any)
	if len(parts) != 3 {
		return err
	}
	updates, err := messages(unitsIn(parts[2]), nil)
	if err != nil {
		return qos.ErrSessionLost.Errorf("an update cannot be read: %v", err)
	}
	acknowledged := make(chan error, 1)
	err = t.session.inbox.put(batch{messages: updates, done: func() {
		var err error
		if parts[0] == sockwire.Update {
			_, err = post("xmlBlaster.updateAckOrException", secret, parts[1], []any{qos.OK}, "")
		}
		acknowledged <- err
	}})
	if err != nil {
		return err
	}
	select {
	case err := <-acknowledged:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t *rpcTransport) call(ctx context.Context, method string, units ...unit) ([]unit, error) {
	name, args := "xmlBlaster."+method, []any{valuesOf(units)}
	switch method {
	case sockwire.Disconnect:
		name, args = "authenticate.disconnect", []any{units[0].qos}
	case sockwire.Publish:
		name = "xmlBlaster.publishArr"
	case sockwire.PublishOneway:
	default:
		args = []any{units[0].key, units[0].qos}
	}
	result, err := t.postInSession(ctx, name, args)
	return unitsIn(result), err
}

func (t *rpcTransport) invoke(ctx context.Context, method string, args []any) ([]byte, error) {
	result, err := t.postInSession(ctx, method, args)
	if err != nil {
		return nil, err
	}
	return json.Marshal(result)
}

func (t *rpcTransport) postInSession(ctx context.Context, method string, args []any) (any, error) {
	if err := t.session.Ready(ctx); err != nil {
		return nil, err
	}
	login := t.present.Load()
	if login.granted.Lease > 0 {
		return t.postOnce(ctx, login, method, args)
	}
	return t.postAs(ctx, login, nil, method, args)
}

// postAs sends a call with the secret of a login, to its node.
func (t *rpcTransport) postAs(
	ctx context.Context, login *rpcLogin, header http.Header, method string, args []any,
) (any, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(login.route.ctx, cancel)()
	result, err := t.postWith(ctx, login.to, header, method, append([]any{login.granted.Secret}, args...))
	if err == nil {
		t.hear()
	}
	if over := t.session.Err(); err != nil && over != nil {
		return nil, over
	}
	return result, err
}

func valuesOf(units []unit) []any {
	values := make([]any, len(units))
	for i, u := range units {
		values[i] = []any{u.key, u.content, u.qos}
	}
	return values
}

// unitsIn reads a result: a QoS, or a list of QoS or of messages.
func unitsIn(result any) (units []unit) {
	list, isList := result.([]any)
	if !isList && result != nil {
		list = []any{result}
	}
	for _, item := range list {
		var u unit
		if parts, _ := item.([]any); len(parts) == 3 {
			u.key, _ = parts[0].(string)
			u.content, _ = parts[1].([]byte)
			item = parts[2]
		}
		u.qos, _ = item.(string)
		units = append(units, u)
	}
	return units
}

func (t *rpcTransport) close() { t.http.CloseIdleConnections() }
