// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IVault} from "../IVault.sol";
import {Adapter} from "./Adapter.sol";
import {IAavePool} from "./IAavePool.sol";
import {PositionAdapter} from "./PositionAdapter.sol";

/// Lends on Aave v3, and never borrows. A market goes by the address of its asset.
contract LendAdapter is PositionAdapter {
    // solhint-disable-next-line immutable-vars-naming
    IAavePool public immutable protocol;

    constructor(IVault served, IAavePool pool) Adapter(served) {
        protocol = pool;
    }

    function kind() external pure returns (string memory) {
        return "lend";
    }

    function _deposit(
        address asset,
        address,
        uint256 amount
    ) internal override approving(asset, address(protocol), amount) {
        protocol.supply(asset, amount, address(VAULT), 0);
    }

    function _withdraw(address asset, address) internal override {
        protocol.withdraw(asset, type(uint256).max, address(VAULT));
    }

    function _describe(address id) internal view override returns (address, address) {
        (, address aToken) = protocol.getReserveData(id);
        return (id, aToken);
    }

    function _worth(address, uint256 tokens) internal pure override returns (uint256) {
        return tokens;
    }

    function _tokensFor(address, uint256 assets) internal pure override returns (uint256) {
        return assets;
    }
}
