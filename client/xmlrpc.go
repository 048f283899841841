package client

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"strconv"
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
	session *Session
	http    *http.Transport
	present atomic.Pointer[rpcLogin]
}

type rpcLogin struct {
	to      address
	granted qos.Connected
}

func newRPCTransport(s *Session) *rpcTransport {
	return &rpcTransport{session: s, http: &http.Transport{
		Proxy: http.ProxyFromEnvironment, TLSClientConfig: s.config.tls, MaxIdleConnsPerHost: idleConnections, IdleConnTimeout: time.Minute,
	}}
}

func (t *rpcTransport) post(ctx context.Context, to address, method string, args ...any) (any, error) {
	result, err := rpcwire.Endpoint{Transport: t.http, URL: to.url.String(), MaxBytes: math.MaxInt32}.Call(ctx, method, args...)
	if fault, isFault := errors.AsType[*rpcwire.Fault](err); isFault {
		return nil, qos.ParseException(fault.Text, qos.ErrInternal)
	} else if err != nil {
		return nil, to.unreachable(err)
	}
	return result, nil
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
	if err == nil {
		t.present.Store(&rpcLogin{to, granted})
	}
	return granted, err
}

func (t *rpcTransport) reconnect(ctx context.Context, to address) (restarted bool, err error) {
	last := t.present.Load()
	before := last.granted
	granted, err := t.connect(ctx, to, t.session.resumption(before))
	if errors.Is(err, qos.ErrAccessDenied) {
		err = qos.ErrSessionLost.Errorf("the session has ended, or the broker has restarted")
	}
	return granted.Instance != before.Instance || granted.Replicated && to.url.Host != last.to.url.Host, err
}

func (t *rpcTransport) serve(ctx context.Context) error {
	login := t.present.Load()
	if login.granted.Callback == nil {
		<-ctx.Done()
		return ctx.Err()
	}
	for {
		err := t.poll(ctx, login)
		// The broker gives this answer for a stored session too, after a restart.
		if errors.Is(err, qos.ErrCallbackUnavailable) && (!login.granted.IsStored() || t.session.closing.Load()) {
			return qos.ErrSessionLost.Errorf("the session has ended, or the broker is stopping")
		} else if err != nil {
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
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(t.session.life, cancel)()
	login := t.present.Load()
	result, err := t.post(ctx, login.to, method, append([]any{login.granted.Secret}, args...)...)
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
