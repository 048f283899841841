// Plays the round that libraries_test.go describes: client.js BROKER_URL
import { once } from 'node:events';
import process from 'node:process';
import { promisify } from 'node:util';
import xmlrpc from 'xmlrpc';

const client = xmlrpc.createClient(process.argv[2]);
const call = (method, ...args) => promisify(client.methodCall).call(client, method, args);

const key = "<key oid='grün'/>";
const login = await call('authenticate.connectSingleChannel', '', `<qos>
  <securityService><user>ida</user><passwd>secret</passwd></securityService>
  <callback type='XMLRPC'><attribute name='emptyArrayWhenIdle'>true</attribute></callback></qos>`);
const [, ida] = /sessionId='(.*?)'/.exec(login);
await call('xmlBlaster.subscribe', ida, key, '');
console.log(`idle ${(await call('xmlBlaster.updateRequest', ida, 1, true)).length}`);
await call('xmlBlaster.publish', ida, key, '<ä> & €', '');
console.log(`get ${(await call('xmlBlaster.get', ida, key, '', true))[0][1]}`);
const [, request, messages] = await call('xmlBlaster.updateRequest', ida, 20000, true);
console.log(`poll ${messages[0][1]}`);
await call('xmlBlaster.updateAckOrException', ida, request, ['OK'], '');
await call('authenticate.logout', ida);
const fault = await call('xmlBlaster.get', ida, key, '').catch((error) => error);
console.log(`fault ${/errorCode=\[(.*?)\]/.exec(fault.faultString)[1]}`);

const server = xmlrpc.createServer({ host: '127.0.0.1', port: 0 });
server.on('ping', (_error, _args, answer) => answer(null, 'OK'));
server.on('update', (_error, [, , content], answer) => {
  console.log(`update ${content}`);
  answer(String(content) === 'poison' ? { faultCode: 1, faultString: 'no thanks' } : null, 'OK');
});
await once(server.httpServer, 'listening');
const callback = `<qos><callback type='XMLRPC'>http://127.0.0.1:${server.httpServer.address().port}/</callback></qos>`;
const joe = await call('authenticate.login', 'joe', 'secret', callback, '');
await call('xmlBlaster.subscribe', joe, "<key oid='news'/>", '');
for (const content of ['poison', 'first', 'second']) {
  await call('xmlBlaster.publish', joe, "<key oid='news'/>", content, '');
}
