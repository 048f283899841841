package xmlrpc

import (
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// readLogin parses a ConnectQos, which may follow a secret. A secret of one character is a placeholder.
func (r *request) readLogin(args arguments) (broker.Login, error) {
	options, err := r.Broker.Reader().Connect(args.text(len(args) - 1))
	if err != nil {
		return broker.Login{}, err
	}
	hasSecret := len(args) > 1 && len(args.text(0)) > 1
	if hasSecret {
		options.Secret = args.text(0)
	}
	login := broker.From(r.remoteAddr, broker.OverXMLRPC, options)
	login.Call = r.nextCall()
	return login, nil
}

// open logs in, and returns the ConnectReturnQos.
func (r *request) open(login broker.Login) (any, error) {
	_, answer, err := r.Broker.Connect(r.ctx, login)
	if err != nil {
		return nil, err
	}
	return answer.XML(), nil
}

func connect(r *request, args arguments) (any, error) {
	login, err := r.readLogin(args)
	if err != nil {
		return nil, err
	}
	return r.open(login)
}

func connectSingleChannel(r *request, args arguments) (any, error) {
	login, err := r.readLogin(args)
	if err != nil {
		return nil, err
	}
	if address := login.QoS.Callback; address != nil && address.Type == qos.CallbackXMLRPC {
		login.Route = broker.OverPolling
		login.Tunnel = callback.Link{Sender: newPoller(*address)}
	}
	return r.open(login)
}

func login(r *request, args arguments) (any, error) {
	login, err := r.readLogin(args[2:3])
	if err != nil {
		return nil, err
	}
	login.QoS.Credentials = &qos.Credentials{User: args.text(0), Password: args.text(1)}
	_, answer, err := r.Broker.Connect(r.ctx, login)
	return answer.Secret, err
}

func disconnect(r *request, args arguments) (any, error) {
	s, err := r.Broker.Session(args.text(0))
	if r.label.HasLoggedOut(err) {
		return qos.OK, nil
	}
	if err != nil {
		return nil, err
	}
	var options qos.Disconnect
	if len(args) > 1 {
		options, err = r.Broker.Reader().Disconnect(args.text(1))
		if err != nil {
			return nil, err
		}
	}
	return qos.OK, s.Disconnect(options)
}

func ping(r *request, _ arguments) (any, error) { return r.Broker.Ping(), nil }
