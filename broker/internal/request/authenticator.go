package request

import (
	"context"

	"github.com/xbroker/xbroker/broker/internal/login"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// Authenticators returns the sessions that decide on logins, in the order in which they have joined.
func (v *Service) Authenticators() []login.Authenticator {
	var all []login.Authenticator
	for _, s := range v.handlers.Of(qos.AuthenticatePath) {
		all = append(all, authenticator{s, v})
	}
	return all
}

// HoldsPassword reports whether a notice is a question to an authenticator.
func HoldsPassword(notice *qos.Message) bool {
	return notice.QoS.Properties.Value(qos.PathProperty) == qos.AuthenticatePath
}

// authenticator is a session that handles the requests which the broker sends for logins.
type authenticator struct {
	*session.Session
	service *Service
}

// Decide implements [login.Authenticator].
// The session's rights may have changed since it was listed, and may while it decides.
func (a authenticator) Decide(ctx context.Context, applicant []byte) ([]byte, error) {
	if a.IsAway() || MayHandle(a.Identity(), qos.AuthenticatePath) != nil {
		return nil, login.ErrUnavailable
	}
	v := a.service
	question := Question{Path: qos.AuthenticatePath, Content: applicant, Timeout: v.config.AuthTimeout}
	sent := v.send(question, nil, []*session.Session{a.Session})
	_, err := v.config.Work.Await(ctx, work.Wait{Event: sent.Done(), Deadline: sent.deadline()})
	response := v.conclude(sent)[0]
	if err != nil {
		return nil, err
	}
	if response.Err != nil {
		return nil, response.Err
	}
	return response.Content, MayHandle(a.Identity(), qos.AuthenticatePath)
}
