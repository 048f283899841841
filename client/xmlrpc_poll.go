package client

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

func (t *rpcTransport) serve(ctx context.Context) error {
	login := t.present.Load()
	stop := context.AfterFunc(ctx, func() { login.interrupt(ctx.Err()) })
	defer stop()
	var watching sync.WaitGroup
	defer watching.Wait()
	if t.failsOver(login) {
		watching.Go(func() { t.watchSilence(login.ctx, login) })
	}
	err := t.pollAll(login.ctx, login)
	login.interrupt(err)
	return context.Cause(login.ctx) // something else may have interrupted it first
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
		hasNoTunnel := errors.Is(err, qos.ErrCallbackUnavailable)
		isClosing := t.session.closing.Load()
		switch {
		case hasNoTunnel && isClosing && t.failsOver(login): // the last calls work at a new leader too
			<-ctx.Done()
			return ctx.Err()
		case hasNoTunnel && (isClosing || !login.granted.IsStored()):
			return qos.ErrSessionLost.Errorf("the session has ended, or the broker is stopping")
		case err != nil:
			return err
		}
	}
}

// poll fetches, handles and acknowledges one batch, if one comes.
func (t *rpcTransport) poll(ctx context.Context, login *rpcLogin) error {
	waitMillis := strconv.FormatInt(t.session.config.heartbeat.Milliseconds(), 10)
	result, err := t.postToTunnel(ctx, login, "xmlBlaster.updateRequest", waitMillis, "false")
	if err != nil {
		return err
	}
	// A batch is the name of the broker's call, its id and its messages.
	parts, _ := result.([]any)
	if len(parts) != 3 {
		return nil
	}
	method := parts[0]
	id := parts[1]
	updates, err := readMessages(unitsIn(parts[2]))
	if err != nil {
		return qos.ErrSessionLost.Errorf("an update cannot be read: %v", err)
	}

	acknowledged := make(chan error, 1)
	done := func() {
		var err error
		if method == sockwire.Update {
			_, err = t.postToTunnel(ctx, login, "xmlBlaster.updateAckOrException", id, []any{qos.OK}, "")
		}
		acknowledged <- err
	}
	if err := t.session.inbox.put(batch{messages: updates, done: done}); err != nil {
		return err
	}
	select {
	case err := <-acknowledged:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// postToTunnel sends a call of the polling. Its arguments stand between the secret and the id of this client instance.
func (t *rpcTransport) postToTunnel(ctx context.Context, login *rpcLogin, method string, args ...any) (any, error) {
	ctx, cancel := context.WithTimeout(ctx, t.session.config.maxSilence())
	defer cancel()
	all := slices.Concat([]any{login.granted.Secret}, args, []any{t.session.instanceID})
	return t.post(ctx, login.to, method, all...)
}
