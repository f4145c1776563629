import { readFileSync } from 'node:fs';
import type { MethodDefinition } from '@grpc/grpc-js';
import protobuf from 'protobufjs/light.js';
import { packageFile } from '../package-file.js';

// The build has parsed proto/ already.
const root = protobuf.Root.fromJSON(
  JSON.parse(readFileSync(packageFile('dist/proto.json'), 'utf8')) as protobuf.INamespace,
);
const AS_OBJECTS = { defaults: true, oneofs: true };

export interface Codec<Message> {
  readonly encode: (message: Partial<Message>) => Buffer;
  readonly decode: (bytes: Buffer) => Message;
}

/** For a message of proto/, by its full name. */
export function codecOf<Message extends object>(name: string): Codec<Message> {
  const type = root.lookupType(name);
  return {
    encode: (message) => type.encode(type.fromObject(message)).finish() as Buffer,
    decode: (bytes) => type.toObject(type.decode(bytes), AS_OBJECTS) as Message,
  };
}

/** A service of proto/, by its full name, as grpc-js takes it. */
export function serviceOf<Methods>(name: string): Methods {
  const service = root.lookupService(name);
  const methods = service.methodsArray.map((method): [string, MethodDefinition<object, object>] => {
    const request = codecOf(service.lookupType(method.requestType).fullName);
    const response = codecOf(service.lookupType(method.responseType).fullName);
    return [
      method.name,
      {
        path: `/${name}/${method.name}`,
        requestStream: method.requestStream === true,
        responseStream: method.responseStream === true,
        requestSerialize: request.encode,
        requestDeserialize: request.decode,
        responseSerialize: response.encode,
        responseDeserialize: response.decode,
      },
    ];
  });
  return Object.fromEntries(methods) as Methods;
}
